//! How a record that has been checked is logged and applied.

use std::sync::atomic::Ordering;

use super::graphs::{Difference, Graphs};
use super::island::Members;
use super::lock::{Locked, Part};
use super::registry::Registry;
use super::{Coordinator, Error, GraphChange, Receipt, Record};
use crate::memory::batch_bytes;
use crate::storage::Log;
use crate::storage::format::v2;
use crate::term::Term;

impl Coordinator {
    /// The record as the log keeps it. This may take a while, so it is best done before the lock is taken.
    pub(super) fn encode(&self, record: &Record) -> Vec<u8> {
        if self.log.is_some() { v2::Record::from(record).encode() } else { Vec::new() }
    }

    /// Logs a record, as `bytes`. Returns the position at which it must now be applied.
    pub(super) fn write(&self, registry: &Registry, bytes: &[u8]) -> Result<u64, Error> {
        if self.closing.load(Ordering::Relaxed) {
            return Err(Error::Closing);
        }
        let position = registry.state.position + 1;
        if let Some(log) = &self.log {
            log.append(position, bytes).map_err(Error::Storage)?;
        }
        Ok(position)
    }

    /// Applies a record that has been logged. If that takes long, other streams are written to meanwhile.
    pub(super) fn apply(&self, registry: &mut Locked<'_>, position: u64, record: Record) -> Receipt {
        let beat = registry.state.beat(position, &record);
        if let Some(absence) = &mut registry.absence {
            absence.missed.push(beat);
        } else if registry.state.is_long(&record)
            && let Some(members) = registry.state.island_for(&record)
        {
            let island = registry.state.split_off(&members);
            registry.state.follow(beat);
            return self.registry.while_away(
                registry,
                members,
                island,
                |island| island.apply(position, record),
                |registry, island, missed| registry.state.rejoin(island, missed),
            );
        }
        registry.state.apply(position, record)
    }

    /// Logs and applies a record, and waits until it is on disk.
    pub(super) fn commit(&self, mut registry: Locked<'_>, record: Record, bytes: Vec<u8>) -> Result<Receipt, Error> {
        let position = self.write(&registry, &bytes)?;
        drop(bytes);
        let receipt = self.apply(&mut registry, position, record);
        registry.dispatch();
        drop(registry);
        self.sync()?;
        Ok(receipt)
    }

    /// Logs and applies a record that has no client. With the disk full it is applied all the same, and logged later.
    pub(super) fn commit_regardless(&self, registry: &mut Locked<'_>, record: Record) {
        if self.closing.load(Ordering::Relaxed) {
            return;
        }
        let position = registry.state.position + 1;
        if let Some(log) = &self.log {
            log.append_or_owe(position, &self.encode(&record));
        }
        self.apply(registry, position, record);
        registry.dispatch();
    }

    pub(super) fn sync(&self) -> Result<(), Error> {
        self.log.as_ref().map_or(Ok(()), Log::sync).map_err(Error::Storage)
    }

    /// Changes static graphs, all or none. `None` is the default graph.
    ///
    /// Every query hears of the change, so it has no island. Instead it is worked out before it is logged, and is put
    /// into the graphs after the queries have been sent it. Neither takes the lock.
    pub fn change_graphs(&self, changes: Vec<(Option<Term>, GraphChange)>) -> Result<(), Error> {
        let wanted: usize = changes.iter().flat_map(|(_, change)| change.batches()).map(batch_bytes).sum();
        let record = Record::Graph { changes };
        let bytes = self.encode(&record);
        let Record::Graph { changes } = record else { unreachable!("it has just been made") };

        let mut registry = self.registry.lock(Part::Everything);
        if wanted > 0 {
            registry.state.graphs.account.check(wanted).map_err(Error::Limit)?;
        }
        let differences: Vec<Difference> = self.with_graphs_away(&mut registry, |graphs| graphs.compare(changes));
        let position = self.write(&registry, &bytes)?;
        registry.state.announce(position, &differences);
        self.with_graphs_away(&mut registry, |graphs| graphs.apply(differences));
        drop(registry);
        self.sync()
    }

    fn with_graphs_away<T>(&self, registry: &mut Locked<'_>, work: impl FnOnce(&mut Graphs) -> T) -> T {
        let empty = Graphs::new(registry.state.graphs.account.clone());
        let graphs = std::mem::replace(&mut registry.state.graphs, empty);
        let bring_back = |registry: &mut Registry, graphs, _: &[_]| registry.state.graphs = graphs;
        self.registry.while_away(registry, Members::default(), graphs, work, bring_back)
    }
}
