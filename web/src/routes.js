// The page's addresses. They live in the fragment, so a link survives a reload with no help from the server.

/** @param {string} name @param {string} [tab] */
export const queryLink = (name, tab) => `#/queries/${encodeURIComponent(name)}${tab ? `/${tab}` : ""}`;

/** By IRI, since a stream's short name changes when a namesake appears. @param {string} iri */
export const streamLink = (iri) => `#/streams/${encodeURIComponent(iri)}`;

export function currentRoute() {
  const [, section = "", name = "", tab = ""] = location.hash.split("/");
  try {
    return { section, name: decodeURIComponent(name), tab };
  } catch {
    return { section, name, tab };
  }
}
