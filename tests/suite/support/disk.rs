//! A full disk, without a disk to fill: a limit on the size of a running server's files.

use std::process::Command;

use super::{Server, skip};

/// Whether [`Server::limit_files`] works here. If not, that is said aloud.
pub fn can_limit_files() -> bool {
    let works = Command::new("prlimit").arg("--version").output().is_ok();
    if !works {
        skip("full disks need `prlimit`");
    }
    works
}

impl Server {
    /// A server to which a write past the limit is an error, as on a full disk, and not a deadly signal.
    pub fn start_with_limitable_disk(binary: &str, flags: &[&str]) -> Server {
        let script = r#"trap '' XFSZ; exec "$0" serve --bind 127.0.0.1:0 "$@""#;
        Server::spawn(Command::new("sh").args(["-c", script, binary]).args(flags))
    }

    /// Makes every write fail that would take a file past `bytes`; or with `None`, no write.
    pub fn limit_files(&self, bytes: Option<u64>) {
        let limit = format!("--fsize={}:", bytes.map_or("unlimited".to_owned(), |bytes| bytes.to_string()));
        assert!(
            Command::new("prlimit").args(["--pid", &self.child.id().to_string(), &limit]).status().unwrap().success()
        );
    }
}
