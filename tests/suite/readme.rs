//! The README's examples do what it says.

use std::process::Command;

use crate::support::*;

/// The text of the first fenced block after `marker`.
fn block_after(marker: &str) -> String {
    let readme = std::fs::read_to_string(root().join("README.md")).unwrap();
    readme.split_once(marker).unwrap().1.split("```").nth(1).unwrap().split_once('\n').unwrap().1.to_owned()
}

#[test]
fn the_run_over_a_file() {
    let example = block_after("## On the command line");
    let (command, expected) = example.split_once('\n').unwrap();
    let args: Vec<&str> = command.split(' ').skip(2).chain(["--format", "pretty"]).collect();
    assert_eq!(pathstream(root(), &args, b"").out, expected);
}

#[test]
fn the_walk_through_with_curl() {
    if Command::new("curl").arg("--version").output().is_err() {
        return skip("the README's walk-through: there is no curl");
    }
    let server = Server::start(&[]);
    let script = block_after("In another terminal").replace("127.0.0.1:7979", &server.address);
    let output = Command::new("sh").args(["-ec", &script]).env("NO_PROXY", "*").current_dir(root()).output().unwrap();
    let said = String::from_utf8(output.stdout).unwrap();
    for expected in
        ["\"accepted\":2", "<http://example.org/ann>\t<http://example.org/cy>", "\"expires\":", "event: snapshot"]
    {
        assert!(output.status.success() && said.contains(expected), "{expected}: {said}");
    }
}
