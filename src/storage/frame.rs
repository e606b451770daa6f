//! A checksummed frame: payload length, position, the payload's CRC-32 and the header's, then the payload.
//! Numbers are little-endian, of 8, 8, 4 and 4 bytes.

const HEADER: usize = 24;

#[derive(Clone, Copy)]
pub(super) struct Frame<'a> {
    pub position: u64,
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    pub fn len(&self) -> usize {
        HEADER + self.payload.len()
    }

    pub fn header(&self) -> Vec<u8> {
        let mut header = [(self.payload.len() as u64).to_le_bytes(), self.position.to_le_bytes()].concat();
        header.extend(crc32fast::hash(self.payload).to_le_bytes());
        header.extend(crc32fast::hash(&header).to_le_bytes());
        header
    }

    /// The frame at the start of `bytes`, if it is whole and sound.
    pub fn parse(bytes: &'a [u8]) -> Option<Frame<'a>> {
        let (header, rest) = bytes.split_first_chunk::<HEADER>()?;
        let [length, position, _] = std::array::from_fn(|field| u64::from_le_bytes(header.as_chunks().0[field]));
        let frame = Frame { position, payload: rest.get(..usize::try_from(length).ok()?)? };
        (frame.header() == header).then_some(frame)
    }

    /// The position in the empty frame at the start of `bytes`, if one is there.
    pub fn parse_mark(bytes: &'a [u8]) -> Option<u64> {
        bytes.starts_with(&[0; 8]).then(|| Some(Frame::parse(bytes)?.position))?
    }
}
