//! A checksummed frame: payload length, position, the payload's CRC-32 and the header's, then the payload.
//! Numbers are little-endian, of 8, 8, 4 and 4 bytes.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};

pub(super) const HEADER: usize = 24;

#[derive(Clone, Copy)]
pub(super) struct Frame<'a> {
    pub position: u64,
    pub payload: &'a [u8],
}

fn header(length: u64, position: u64, checksum: u32) -> Vec<u8> {
    let mut header = [length.to_le_bytes(), position.to_le_bytes()].concat();
    header.extend(checksum.to_le_bytes());
    header.extend(crc32fast::hash(&header).to_le_bytes());
    header
}

impl<'a> Frame<'a> {
    pub fn len(&self) -> usize {
        HEADER + self.payload.len()
    }

    pub fn header(&self) -> Vec<u8> {
        header(self.payload.len() as u64, self.position, crc32fast::hash(self.payload))
    }

    /// The frame at the start of `bytes`, if it is whole and sound.
    pub fn parse(bytes: &'a [u8]) -> Option<Frame<'a>> {
        let (header, rest) = bytes.split_first_chunk::<HEADER>()?;
        let [length, position, _] = std::array::from_fn(|field| u64::from_le_bytes(header.as_chunks().0[field]));
        let frame = Frame { position, payload: rest.get(..usize::try_from(length).ok()?)? };
        (frame.header() == header).then_some(frame)
    }

    /// The frames at the start of `bytes`, up to the first that is not whole and sound.
    pub fn parse_all(mut bytes: &'a [u8]) -> impl Iterator<Item = Frame<'a>> {
        std::iter::from_fn(move || {
            let frame = Frame::parse(bytes)?;
            bytes = &bytes[frame.len()..];
            Some(frame)
        })
    }

    /// The position in the empty frame at the start of `bytes`, if one is there.
    pub fn parse_mark(bytes: &'a [u8]) -> Option<u64> {
        bytes.starts_with(&[0; 8]).then(|| Some(Frame::parse(bytes)?.position))?
    }
}

/// Fills an empty file with one frame, whose payload is never in memory as a whole. Returns the payload's length.
pub(super) fn write_large(
    file: &mut File,
    position: u64,
    write_payload: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<u64> {
    file.write_all(&[0; HEADER])?;
    let mut payload = Summed { file, length: 0, checksum: crc32fast::Hasher::new() };
    let mut buffered = BufWriter::with_capacity(1 << 16, &mut payload);
    write_payload(&mut buffered)?;
    buffered.flush()?;
    drop(buffered);
    let Summed { file, length, checksum } = payload;
    file.rewind()?;
    file.write_all(&header(length, position, checksum.finalize()))?;
    Ok(length)
}

/// Counts and checksums what is written to a file.
struct Summed<'a> {
    file: &'a mut File,
    length: u64,
    checksum: crc32fast::Hasher,
}

impl Write for Summed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(bytes)?;
        self.checksum.update(&bytes[..written]);
        self.length += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
