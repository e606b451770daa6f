//! Puts the messages of a topic's partitions into one order, by their times.
//!
//! Each partition is read at its own pace, so without this a fast one would move the stream's clock and make all of a
//! slow one late. A message is therefore passed on only when every other partition has a later one to show, or is
//! *idle*: it has been read to its end, and has brought nothing while that message waited a short time.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use crate::time::Time;

/// A message that has been read, and waits its turn.
pub(super) struct Waiting<M> {
    pub offset: i64,
    /// With no time, it waits for no other partition.
    pub time: Time,
    pub since: Instant,
    /// Its size as it came.
    pub bytes: usize,
    pub message: M,
}

pub(super) struct Partition<M> {
    pub number: i32,
    /// The offset after the last message that has been passed on.
    pub next: i64,
    pub waiting: VecDeque<Waiting<M>>,
    pub waiting_bytes: usize,
    /// Whether the broker had nothing after the last message that came.
    pub is_at_end: bool,
}

impl<M> Partition<M> {
    pub fn new(number: i32, next: i64, is_at_end: bool) -> Partition<M> {
        Partition { number, next, waiting: VecDeque::new(), waiting_bytes: 0, is_at_end }
    }

    pub fn push(&mut self, waiting: Waiting<M>) {
        self.waiting_bytes += waiting.bytes;
        self.waiting.push_back(waiting);
    }
}

/// Takes the messages whose turn it is, until some partition has to be asked for more.
pub(super) fn merge<M>(partitions: &mut [Partition<M>], idle: Duration, now: Instant) -> Vec<M> {
    let mut merged = Vec::new();
    loop {
        let heads = partitions.iter().enumerate().filter_map(|(index, one)| Some((index, one.waiting.front()?)));
        let Some((index, head)) = heads.min_by_key(|(_, head)| head.time) else { return merged };
        let holds_back = |other: &Partition<M>| {
            other.waiting.is_empty() && (!other.is_at_end || now.saturating_duration_since(head.since) < idle)
        };
        if head.time != Time::NONE && partitions.iter().any(holds_back) {
            return merged;
        }
        let partition = &mut partitions[index];
        let head = partition.waiting.pop_front().expect("it has a head");
        partition.next = head.offset + 1;
        partition.waiting_bytes -= head.bytes;
        merged.push(head.message);
    }
}

/// Each partition's next offset, as in `0:120 1:98`.
pub(super) fn bookmark<M>(partitions: &[Partition<M>]) -> String {
    partitions.iter().map(|one| format!("{}:{}", one.number, one.next)).collect::<Vec<_>>().join(" ")
}

pub(super) fn offsets(bookmark: &str) -> BTreeMap<i32, i64> {
    let pair = |text: &str| {
        let (partition, offset) = text.split_once(':')?;
        Some((partition.parse().ok()?, offset.parse().ok()?))
    };
    bookmark.split(' ').filter_map(pair).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slowest_partition_that_is_not_idle_sets_the_pace() {
        let start = Instant::now();
        let idle = Duration::from_secs(1);
        let partition = |number, times: &[i64]| {
            let mut partition = Partition::new(number, 0, false);
            for (offset, &time) in (0..).zip(times) {
                partition.push(Waiting { offset, time: Time(time), since: start, bytes: 1, message: time });
            }
            partition
        };
        let mut partitions = [partition(0, &[1, 4, 9, Time::NONE.0, 12]), partition(1, &[2, 3, 5]), partition(2, &[])];
        assert!(merge(&mut partitions, idle, start + 9 * idle).is_empty());
        partitions[2].is_at_end = true;
        assert!(merge(&mut partitions, idle, start).is_empty());
        assert_eq!(merge(&mut partitions, idle, start + idle), [1, 2, 3, 4, 5]);
        assert_eq!(offsets(&bookmark(&partitions)), [(0, 2), (1, 3), (2, 0)].into());
        partitions[1].is_at_end = true;
        assert_eq!(merge(&mut partitions, idle, start + idle), [9, Time::NONE.0, 12]);
    }
}
