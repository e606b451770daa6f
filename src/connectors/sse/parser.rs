//! Splits a `text/event-stream` into events, as "Interpreting an event stream" in the HTML standard says.

use std::time::Duration;

/// An event that has data.
#[derive(Debug, PartialEq)]
pub(super) struct Event {
    /// `message`, unless it names another.
    pub kind: String,
    /// The stream's last id, as of this event.
    pub id: String,
    /// `None` if it was too long to keep.
    pub data: Option<Vec<u8>>,
}

#[derive(Default)]
pub(super) struct Parser {
    /// The id to go on after. One counts only when its event is whole.
    pub last_id: String,
    /// How long the peer wants a client to wait before it reconnects.
    pub retry: Option<Duration>,
    longest: usize,
    line: Vec<u8>,
    has_had_line: bool,
    /// The last line ended in CR, so an LF may yet belong to it.
    after_return: bool,
    id: String,
    kind: String,
    /// With an LF after each line.
    data: Vec<u8>,
    is_too_long: bool,
}

impl Parser {
    /// `longest` is the most bytes of one event's data.
    pub fn new(last_id: String, longest: usize) -> Parser {
        Parser { id: last_id.clone(), last_id, longest, ..Parser::default() }
    }

    /// Takes the next bytes, and returns the events that they complete.
    pub fn feed(&mut self, mut bytes: &[u8]) -> Vec<Event> {
        let mut events = Vec::new();
        while !bytes.is_empty() {
            if std::mem::take(&mut self.after_return) && bytes[0] == b'\n' {
                bytes = &bytes[1..];
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', bytes);
            // What is kept of a line that is too long is still enough to show that.
            let room = self.longest.saturating_add(16).saturating_sub(self.line.len());
            self.line.extend_from_slice(&bytes[..end.unwrap_or(bytes.len()).min(room)]);
            let Some(end) = end else { break };
            self.after_return = bytes[end] == b'\r';
            bytes = &bytes[end + 1..];
            let line = std::mem::take(&mut self.line);
            events.extend(self.take_line(&line));
        }
        events
    }

    fn take_line(&mut self, mut line: &[u8]) -> Option<Event> {
        if !std::mem::replace(&mut self.has_had_line, true) {
            line = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line);
        }
        if line.is_empty() {
            return self.end_event();
        }
        let (field, value) = match memchr::memchr(b':', line) {
            Some(colon) => (&line[..colon], &line[colon + 1..]),
            None => (line, &[][..]),
        };
        let value = value.strip_prefix(b" ").unwrap_or(value);
        match field {
            b"data" if self.is_too_long || self.data.len() + value.len() > self.longest => self.is_too_long = true,
            b"data" => {
                self.data.extend_from_slice(value);
                self.data.push(b'\n');
            }
            b"event" => self.kind = String::from_utf8_lossy(value).into_owned(),
            // The standard leaves out an id with a NUL. One with any control character couldn't be sent back.
            b"id" if !value.iter().any(|&byte| byte.is_ascii_control() && byte != b'\t') => {
                self.id = String::from_utf8_lossy(value).into_owned();
            }
            b"retry" if value.iter().all(u8::is_ascii_digit) => {
                let millis = String::from_utf8_lossy(value).parse().ok();
                self.retry = millis.map(Duration::from_millis).or(self.retry);
            }
            _ => {}
        }
        None
    }

    fn end_event(&mut self) -> Option<Event> {
        self.last_id.clone_from(&self.id);
        let kind = std::mem::take(&mut self.kind);
        let mut data = std::mem::take(&mut self.data);
        let is_too_long = std::mem::take(&mut self.is_too_long);
        if data.pop().is_none() && !is_too_long {
            return None;
        }
        let kind = if kind.is_empty() { "message".to_owned() } else { kind };
        Some(Event { kind, id: self.id.clone(), data: (!is_too_long).then_some(data) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_gives_the_same_events_however_it_is_cut() {
        let text = "\u{FEFF}data:a\r\ndata:  b\r\n\r\n: comment\nid: 1\n\nevent: e\rdata\r\rretry: 70\nretry: 1s\n\
                    id: 2\ndata: 0123456789 0123456789 0123456789\ndata: x\n\nid: \0\nother: y\ndata: é\n\nid: 3\ndata: cut\n";
        let event = |kind: &str, id: &str, data: Option<&str>| Event {
            kind: kind.to_owned(),
            id: id.to_owned(),
            data: data.map(Vec::from),
        };
        let expected = [
            event("message", "0", Some("a\n b")),
            event("e", "1", Some("")),
            event("message", "2", None),
            event("message", "2", Some("é")),
        ];
        for size in 1..=text.len() {
            let mut parser = Parser::new("0".into(), 10);
            let events: Vec<Event> = text.as_bytes().chunks(size).flat_map(|chunk| parser.feed(chunk)).collect();
            assert_eq!(events, expected, "{size}");
            assert_eq!((parser.last_id.as_str(), parser.retry), ("2", Some(Duration::from_millis(70))));
        }
    }
}
