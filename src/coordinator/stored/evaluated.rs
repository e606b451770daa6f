//! Converts a query's saved evaluation.

use super::all;
use crate::dataflow::{Saved, SavedRow};
use crate::storage::format::v2;
use crate::term::Value;
use crate::time::Time;
use crate::window::{SavedStore, SavedWindows};

impl From<Value> for v2::Value {
    fn from(value: Value) -> v2::Value {
        match value {
            Value::Unbound => v2::Value::Unbound,
            Value::Integer(number) => v2::Value::Integer(number),
            Value::Term(term) => v2::Value::Term(v2::Term(term)),
        }
    }
}

impl From<v2::Value> for Value {
    fn from(value: v2::Value) -> Value {
        match value {
            v2::Value::Unbound => Value::Unbound,
            v2::Value::Integer(number) => Value::Integer(number),
            v2::Value::Term(term) => Value::Term(term.into()),
        }
    }
}

impl From<SavedStore> for v2::Window {
    fn from(store: SavedStore) -> v2::Window {
        let untils = store.untils.into_iter().map(|until| until.0).collect();
        v2::Window { inserted: store.inserted, triples: (&store.triples).into(), untils }
    }
}

impl From<v2::Window> for SavedStore {
    fn from(window: v2::Window) -> SavedStore {
        let untils = window.untils.into_iter().map(Time).collect();
        SavedStore { inserted: window.inserted, triples: window.triples.into(), untils }
    }
}

impl From<SavedRow> for v2::SavedRow {
    fn from(SavedRow { row, since, number }: SavedRow) -> v2::SavedRow {
        v2::SavedRow { row: all(row), since: since.0, number }
    }
}

impl From<v2::SavedRow> for SavedRow {
    fn from(v2::SavedRow { row, since, number }: v2::SavedRow) -> SavedRow {
        SavedRow { row: all(row).into(), since: Time(since), number }
    }
}

impl From<Saved> for v2::Evaluated {
    fn from(Saved { windows, rows, unreported: (changes, open_time) }: Saved) -> v2::Evaluated {
        v2::Evaluated {
            clock: windows.clock.0,
            next_close: windows.next_close.0,
            unkept_until: windows.unkept_until.0,
            dropped: windows.dropped,
            windows: all(windows.windows),
            rows: rows.into_iter().map(all).collect(),
            unreported: changes.into_iter().map(|(row, count)| (all(row), count)).collect(),
            open_time: open_time.map(|time| time.0),
        }
    }
}

impl From<v2::Evaluated> for Saved {
    fn from(stored: v2::Evaluated) -> Saved {
        let windows = SavedWindows {
            clock: Time(stored.clock),
            next_close: Time(stored.next_close),
            unkept_until: Time(stored.unkept_until),
            dropped: stored.dropped,
            windows: all(stored.windows),
        };
        let changes = stored.unreported.into_iter().map(|(row, count)| (all(row).into(), count));
        let rows = stored.rows.into_iter().map(all).collect();
        Saved { windows, rows, unreported: (changes.collect(), stored.open_time.map(Time)) }
    }
}
