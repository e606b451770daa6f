//! The messages that wait for a query's thread, and the back-pressure that they put on writers.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use tokio::sync::Notify;

use super::delivery::Delivery;
use crate::dataflow::Evaluation;
use crate::report::Stop;

pub(super) type Action = Box<dyn FnOnce(&mut Evaluation) -> Result<(), Stop> + Send>;

pub(super) enum Message {
    Work { delivery: Delivery, load: Load, sent: Instant },
    Call(Action),
}

/// An amount of work.
#[derive(Clone, Copy, Default)]
pub(super) struct Load {
    pub events: u64,
    pub bytes: usize,
}

pub(super) struct Inbox {
    /// Writers wait while the backlog is greater than this.
    most: Load,
    /// After this position, a delivery that only moves the clock may be dropped in favour of the next such.
    merges_ticks_after: u64,
    contents: Mutex<Contents>,
    news: Condvar,
    /// These two tell threads and tasks that there is room.
    room: Condvar,
    room_for_tasks: Notify,
}

#[derive(Default)]
struct Contents {
    messages: VecDeque<Message>,
    /// Work that has been sent and is not done, the delivery at hand included.
    backlog: Load,
    is_closed: bool,
}

impl Contents {
    fn finish(&mut self, load: Load) {
        self.backlog.events = self.backlog.events.saturating_sub(load.events);
        self.backlog.bytes = self.backlog.bytes.saturating_sub(load.bytes);
    }

    fn is_within(&self, most: Load) -> bool {
        self.backlog.events <= most.events && self.backlog.bytes <= most.bytes
    }
}

impl Inbox {
    pub fn new(most: Load, merges_ticks_after: u64) -> Inbox {
        Inbox {
            most,
            merges_ticks_after,
            contents: Mutex::default(),
            news: Condvar::new(),
            room: Condvar::new(),
            room_for_tasks: Notify::new(),
        }
    }

    pub fn send(&self, delivery: Delivery) {
        let load = Load { events: delivery.events(), bytes: delivery.bytes() };
        let mut contents = self.contents.lock();
        if contents.is_closed {
            return;
        }
        // The wall clock can't be made to wait, so its ticks would pile up behind a busy query.
        if let Some(Message::Work { delivery: last, load: last_load, .. }) = contents.messages.back()
            && last.position > self.merges_ticks_after
            && last.only_moves_clock()
            && delivery.only_moves_clock()
        {
            let last_load = *last_load;
            contents.finish(last_load);
            contents.messages.pop_back();
        }
        contents.backlog.events += load.events;
        contents.backlog.bytes += load.bytes;
        contents.messages.push_back(Message::Work { delivery, load, sent: Instant::now() });
        drop(contents);
        self.news.notify_one();
    }

    /// Queues an action. If the inbox is closed, the action is dropped.
    pub fn call(&self, action: Action) {
        let mut contents = self.contents.lock();
        if !contents.is_closed {
            contents.messages.push_back(Message::Call(action));
            drop(contents);
            self.news.notify_one();
        }
    }

    pub fn try_take(&self) -> Option<Message> {
        self.contents.lock().messages.pop_front()
    }

    /// Waits for the next message. There is none once the inbox is closed.
    pub fn take(&self) -> Option<Message> {
        let mut contents = self.contents.lock();
        self.news.wait_while(&mut contents, |contents| contents.messages.is_empty() && !contents.is_closed);
        contents.messages.pop_front()
    }

    /// Says that a delivery has been taken in.
    pub fn finish(&self, load: Load) {
        let mut contents = self.contents.lock();
        let had_room = contents.is_within(self.most);
        contents.finish(load);
        if !had_room && contents.is_within(self.most) {
            self.announce_room();
        }
    }

    /// Drops what is waiting, which tells callers that no answer is coming, and takes nothing more.
    pub fn close(&self) {
        let closed = Contents { is_closed: true, ..Contents::default() };
        let dropped = std::mem::replace(&mut *self.contents.lock(), closed);
        self.news.notify_one();
        self.announce_room();
        drop(dropped);
    }

    fn announce_room(&self) {
        self.room.notify_all();
        self.room_for_tasks.notify_waiters();
    }

    pub fn backlog(&self) -> Load {
        self.contents.lock().backlog
    }

    pub fn most(&self) -> Load {
        self.most
    }

    pub fn has_room(&self) -> bool {
        self.contents.lock().is_within(self.most)
    }

    /// Blocks until there is room, or `patience` has run out.
    pub fn wait_for_room(&self, patience: Duration) {
        self.room.wait_while_for(&mut self.contents.lock(), |contents| !contents.is_within(self.most), patience);
    }

    /// Completes when there is room, and holds no thread meanwhile.
    pub async fn room(&self) {
        loop {
            let announced = self.room_for_tasks.notified();
            if self.has_room() {
                return;
            }
            announced.await;
        }
    }

    /// Blocks until the inbox is closed.
    pub fn wait_until_closed(&self) {
        self.room.wait_while(&mut self.contents.lock(), |contents| !contents.is_closed);
    }
}
