//! Follows the README, the tutorial and the recipes as a reader would, and compares the output that they show.
//!
//! - A block after a paragraph that ends in "`NAME`:" is a file. It is saved under that name; or, if the project
//!   has the file, it must be part of it.
//! - A `console` block has commands after `$ `, and their output. `...` stands for any text, or for any lines.
//! - Any other block may hold only `cargo` commands, so no example goes untested.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use regex::Regex;

use crate::support::*;

/// The server's address in the manual. Ours listens wherever there is room.
const SERVER: &str = "127.0.0.1:7979";
/// The port of any other server in the manual's files, such as a webhook's.
const OTHER_PORT: &str = "8000";
/// The shell prints this, and the exit code, after each command.
const DONE: &str = "exit code ";
/// How long output from the background is waited for, once a command in the foreground has ended.
const LINGERING: Duration = Duration::from_secs(20);

/// One shell in a folder of its own, with all its output in one place.
struct Terminal {
    folder: Folder,
    shell: Child,
    lines: mpsc::Receiver<String>,
    server: String,
    other_port: String,
}

impl Terminal {
    fn open() -> Terminal {
        let folder = Folder::new();
        std::os::unix::fs::symlink(root().join("examples"), folder.path("examples")).unwrap();
        // On a real terminal, `run` chooses `pretty` by itself.
        let flags = r#"case "$1" in run) set -- "$@" --format pretty;; serve) set -- "$@" --bind 127.0.0.1:0;; esac"#;
        let wrapper = folder.write("pathstream", format!("#!/bin/sh\n{flags}\nexec '{BINARY}' \"$@\"\n"));
        std::fs::set_permissions(wrapper, std::fs::Permissions::from_mode(0o755)).unwrap();

        let mut command = Command::new("bash");
        command.env("PATH", format!("{}:{}", folder.name(""), std::env::var("PATH").unwrap()));
        command.env("no_proxy", "*").env("NO_PROXY", "*").current_dir(folder.path("")).process_group(0);
        let mut shell = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        writeln!(shell.stdin.as_ref().unwrap(), "exec 2>&1").unwrap();
        let output = BufReader::new(shell.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        std::thread::spawn(move || {
            for line in output.lines().map_while(Result::ok) {
                let _ = sender.send(line);
            }
        });
        let other_port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
        Terminal { folder, shell, lines, server: SERVER.into(), other_port }
    }

    fn save(&self, name: &str, text: &str) {
        match std::fs::read_to_string(root().join(name)) {
            Ok(own) => assert!(own.contains(text), "{name} is not what the manual shows"),
            Err(_) => {
                self.folder.write(name, text.replace(OTHER_PORT, &self.other_port).replace(SERVER, &self.server));
            }
        }
    }

    /// Types a command, and waits until it has ended and all of the `shown` output has come.
    fn run(&mut self, command: &str, shown: &str) {
        let typed = command.replace(SERVER, &self.server);
        writeln!(self.shell.stdin.as_ref().unwrap(), "{typed}\necho {DONE}$?").unwrap();
        let expected = pattern(shown);
        let mut deadline = Instant::now() + PATIENCE;
        let mut output = String::new();
        let mut has_ended = false;
        while !has_ended || !expected.is_match(&in_order(&output)) {
            let Ok(line) = self.lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) else {
                panic!("$ {command}\nshould print\n{shown}but printed\n{output}");
            };
            if let Some(code) = line.strip_prefix(DONE) {
                assert_eq!(code, "0", "$ {command}\n{output}");
                has_ended = true;
                if !command.ends_with('&') {
                    deadline = Instant::now() + LINGERING;
                }
                continue;
            }
            if let Some(address) = line.strip_prefix("listening on http://") {
                self.server = address.to_owned();
            }
            output += &(line.replace(&self.server, SERVER) + "\n");
        }
    }
}

impl Drop for Terminal {
    /// Ends the shell's own process group, and so whatever it has left in the background.
    fn drop(&mut self) {
        let _ = Command::new("bash").args(["-c", &format!("kill -KILL -- -{}", self.shell.id())]).status();
        let _ = self.shell.wait();
    }
}

/// The lines, with the rows of each change sorted, since those come in no order.
fn in_order(output: &str) -> String {
    fn change(line: &str) -> Option<&str> {
        line.split_once("  ?").map(|(change, _)| change).filter(|change| change.ends_with(['+', '-']))
    }
    let mut lines: Vec<&str> = output.split_inclusive('\n').collect();
    for rows in lines.chunk_by_mut(|a, b| change(a).is_some() && change(a) == change(b)) {
        rows.sort_unstable();
    }
    lines.concat()
}

fn pattern(shown: &str) -> Regex {
    let line = |line: &str| match line {
        "..." => "(?:.*\n)+".to_owned(),
        _ => line.split("...").map(regex::escape).collect::<Vec<_>>().join(".*") + "\n",
    };
    Regex::new(&format!("^{}$", in_order(shown).lines().map(line).collect::<String>())).unwrap()
}

fn follow(page: &str, tools: &[&str]) {
    if let Some(tool) = tools.iter().find(|tool| Command::new(tool).arg("--version").output().is_err()) {
        return skip(&format!("following {page}: there is no {tool}"));
    }
    let text = std::fs::read_to_string(root().join(page)).unwrap();
    let blocks = Regex::new(r"(?ms)(?:`(?<file>[\w./-]+)`:\n\n)?^```(?<language>\w*)\n(?<body>.*?)^```$").unwrap();
    let steps = Regex::new(r"(?m)^\$ (?<command>(?:.*\\\n)*.*)\n(?<shown>(?:[^$\n].*\n)*)").unwrap();
    let mut terminal = Terminal::open();
    let mut commands = String::new();
    let mut files = Vec::new();
    for block in blocks.captures_iter(&text) {
        let body = block.name("body").unwrap().as_str();
        if &block["language"] == "console" {
            assert_eq!(steps.replace_all(body, ""), "", "{page} has a line that is no command and no output");
            for step in steps.captures_iter(body) {
                terminal.run(&step["command"], &step["shown"]);
                commands += &step["command"];
            }
        } else if let Some(name) = block.name("file") {
            terminal.save(name.as_str(), body);
            files.push((name.as_str(), body));
        } else {
            assert!(
                body.lines().all(|line| line.starts_with("cargo ")),
                "{page} has an example that is not run:\n{body}"
            );
        }
    }
    assert!(!commands.is_empty());
    for (name, _) in &files {
        let is_used = commands.contains(name) || files.iter().any(|(_, body)| body.contains(name));
        assert!(is_used, "{page} never uses {name}");
    }
}

#[test]
fn the_readme() {
    follow("README.md", &["bash", "curl"]);
}

#[test]
fn the_tutorial() {
    follow("docs/tutorial.md", &["bash", "curl", "python3"]);
}

#[test]
fn the_recipes() {
    follow("docs/recipes.md", &["bash", "curl", "python3", "node"]);
}
