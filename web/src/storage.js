// Values that outlive a reload. Where the browser refuses storage, they last as long as the page.

/** @param {"localStorage" | "sessionStorage"} area @param {string} name */
export function remembered(area, name) {
  const key = `pathstream.${name}`;
  let value = "";
  try {
    value = window[area].getItem(key) ?? "";
  } catch {
    // Storage is switched off.
  }
  return {
    get: () => value,
    /** @param {string} next */
    set(next) {
      value = next;
      try {
        window[area].setItem(key, next);
      } catch {
        // Storage is switched off, or full.
      }
    },
  };
}
