//! Runs the page's tests, in `web/test`, which drive headless Chromium against this build of the server.

use std::env;
use std::io::Write;
use std::path::Path;
use std::process::Command;

fn is_on_path(program: &str) -> bool {
    env::split_paths(&env::var_os("PATH").unwrap_or_default()).any(|folder| folder.join(program).is_file())
}

/// What the tests need and don't have.
fn missing(web: &Path) -> Option<&'static str> {
    let has_chromium = env::var_os("CHROMIUM").is_some_and(|path| !path.is_empty())
        || ["chromium", "chromium-browser"].into_iter().any(is_on_path);
    if !is_on_path("node") {
        Some("Node.js is not on PATH")
    } else if !web.join("node_modules/playwright-core").is_dir() {
        Some("web/node_modules is missing: run `npm ci` in web/")
    } else if !has_chromium {
        Some("Chromium is not on PATH, and CHROMIUM is not set")
    } else {
        None
    }
}

#[test]
fn the_page_works_in_a_browser() {
    let web = Path::new(env!("CARGO_MANIFEST_DIR")).join("web");
    if let Some(reason) = missing(&web) {
        assert!(env::var_os("CI").is_none(), "CI is set, so the browser test may not be skipped, but {reason}");
        // The harness would swallow `eprintln!`.
        writeln!(std::io::stderr(), "SKIPPED the browser test: {reason}").expect("standard error is open");
        return;
    }
    let output = Command::new("node")
        .args(["--test", "--test-reporter=spec", "--test-concurrency=1", "test/page.test.js", "test/explore.test.js"])
        .arg("test/connectors.test.js")
        .current_dir(&web)
        .env("PATHSTREAM", env!("CARGO_BIN_EXE_pathstream"))
        .output()
        .expect("Node.js starts");
    let [report, errors] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "the browser test failed:\n{report}\n{errors}");
}
