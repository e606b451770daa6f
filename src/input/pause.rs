//! How a live source says that no more input is ready.
//!
//! Lines with the same time are one change, so a reader can't pass a line on until it has seen the next. On a
//! pipe the next may be an hour away. So before a live source waits, it fails one read with a *pause*: the reader
//! then passes on all that it has, and reads again, which waits.

use std::io::{self, Cursor, Read};
use std::sync::mpsc;
use std::time::Duration;

const CHUNK: usize = 64 << 10;

pub(crate) fn pause() -> io::Error {
    io::ErrorKind::WouldBlock.into()
}

pub(super) fn is_pause(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::WouldBlock
}

/// How long to wait for more after `chunk`, before pausing. A short chunk that ends a line is most likely all
/// that its writer has to say, and any other is most likely a piece of a larger write.
pub(crate) fn grace_after(chunk: &[u8]) -> Duration {
    let is_message = chunk.len() < 4096 && matches!(chunk.last(), Some(b'\n' | b'}'));
    if is_message { Duration::ZERO } else { Duration::from_millis(50) }
}

/// Pauses once, and then ends. It puts back a pause that was met while looking ahead.
pub(super) struct PauseOnce(pub bool);

impl Read for PauseOnce {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        if std::mem::take(&mut self.0) { Err(pause()) } else { Ok(0) }
    }
}

/// A pipe that pauses. A thread of its own does the reading, since a plain read can't tell that it will wait.
pub(crate) struct Pipe {
    chunks: mpsc::Receiver<io::Result<Vec<u8>>>,
    chunk: Cursor<Vec<u8>>,
    has_paused: bool,
}

impl Pipe {
    pub fn new(mut source: impl Read + Send + 'static) -> io::Result<Pipe> {
        let (sender, chunks) = mpsc::sync_channel(4);
        let read = move || {
            let mut buffer = vec![0; CHUNK];
            loop {
                let chunk = match source.read(&mut buffer) {
                    Ok(0) => return,
                    Ok(count) => Ok(buffer[..count].to_vec()),
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    Err(error) => Err(io::Error::other(error)),
                };
                let has_failed = chunk.is_err();
                if sender.send(chunk).is_err() || has_failed {
                    return;
                }
            }
        };
        std::thread::Builder::new().name("pipe".into()).spawn(read)?;
        Ok(Pipe { chunks, chunk: Cursor::default(), has_paused: true })
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.chunk.position() == self.chunk.get_ref().len() as u64 {
            let patience = if self.has_paused { Duration::MAX } else { grace_after(self.chunk.get_ref()) };
            match self.chunks.recv_timeout(patience) {
                Ok(chunk) => self.chunk = Cursor::new(chunk?),
                Err(mpsc::RecvTimeoutError::Disconnected) => return Ok(0),
                Err(mpsc::RecvTimeoutError::Timeout) => {
                    self.has_paused = true;
                    return Err(pause());
                }
            }
            self.has_paused = false;
        }
        self.chunk.read(buffer)
    }
}
