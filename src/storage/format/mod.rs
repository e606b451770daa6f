//! All that goes to disk, as types of its own for each format version.
//!
//! A payload is one of these types in bincode, with integers of variable length. Bincode writes no names, so the order
//! of fields and variants is the format. The types of a released version never change, and use no other module's.
//!
//! A payload says which version it has. So a directory is upgraded without being rewritten: old payloads are turned
//! into new ones as they are read, and the next snapshot replaces them.

mod upgrade;
mod v1;
pub(crate) mod v2;

use std::io::{self, Write};

use bincode::Options;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub(crate) use upgrade::Planner;

/// The version that is written.
pub(super) const VERSION: u32 = 2;
/// Starts a payload of version 2. One of version 1 starts with an integer, whose first byte is never 255.
const TAG: [u8; 2] = [255, 2];

/// An RDF term, stored as the bytes of its canonical N-Triples text.
pub(crate) struct Term(pub crate::term::Term);

impl Serialize for Term {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0.as_bytes())
    }
}

impl<'de> Deserialize<'de> for Term {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Term, D::Error> {
        let text = <&[u8]>::deserialize(deserializer)?;
        Ok(Term(crate::term::Term::from_canonical(text)))
    }
}

fn write(mut out: impl Write, value: &impl Serialize) -> io::Result<()> {
    out.write_all(&TAG)?;
    bincode::options().serialize_into(out, value).map_err(|error| match *error {
        bincode::ErrorKind::Io(cause) => cause,
        other => io::Error::other(other),
    })
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    let corrupt = |cause| io::Error::other(format!("it is corrupt: a record can't be decoded: {cause}"));
    bincode::options().deserialize(bytes).map_err(corrupt)
}

/// Whether a payload has the version that is written.
pub(crate) fn is_current(payload: &[u8]) -> bool {
    payload.starts_with(&TAG)
}

impl v2::Record {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        write(&mut bytes, self).expect("writing to memory can't fail");
        bytes
    }

    /// Reads a record of any version.
    pub fn decode(payload: &[u8], planner: Planner<'_>) -> io::Result<v2::Record> {
        match payload.strip_prefix(&TAG) {
            Some(bytes) => decode(bytes),
            None => Ok(upgrade::record(decode(payload)?, planner)),
        }
    }
}

impl v2::Snapshot {
    pub fn write(&self, out: impl Write) -> io::Result<()> {
        write(out, self)
    }

    /// Reads a snapshot of any version.
    pub fn decode(payload: &[u8], planner: Planner<'_>) -> io::Result<v2::Snapshot> {
        match payload.strip_prefix(&TAG) {
            Some(bytes) => decode(bytes),
            None => Ok(upgrade::snapshot(decode(payload)?, planner)),
        }
    }
}
