//! The limits that keep one query or one request from taking the process down. Each has a flag.

pub(crate) mod courtesy;

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A number of bytes, read and shown with binary units.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Size(pub usize);

impl Size {
    pub const UNLIMITED: Size = Size(usize::MAX);
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Size, String> {
        let lower = text.trim().to_ascii_lowercase();
        let (number, unit) = lower.split_at(lower.find(|c: char| !c.is_ascii_digit()).unwrap_or(lower.len()));
        let shift = match unit.trim() {
            "unlimited" if number.is_empty() => return Ok(Size::UNLIMITED),
            "" | "b" => Some(0),
            "k" | "kb" | "kib" => Some(10),
            "m" | "mb" | "mib" => Some(20),
            "g" | "gb" | "gib" => Some(30),
            _ => None,
        };
        let bytes = shift.and_then(|shift| number.parse::<usize>().ok()?.checked_mul(1 << shift));
        bytes.map(Size).ok_or_else(|| format!("`{text}` is not a size: write it like 4096, 256KiB, 16MiB or 4GiB"))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let exact = |&(shift, _): &(u32, &str)| self.0 != 0 && self.0.trailing_zeros() >= shift;
        match [(30, "GiB"), (20, "MiB"), (10, "KiB")].into_iter().find(exact) {
            _ if *self == Size::UNLIMITED => f.write_str("unlimited"),
            Some((shift, unit)) => write!(f, "{} {unit}", self.0 >> shift),
            None => write!(f, "{} bytes", self.0),
        }
    }
}

/// What a query's text may ask for, checked at registration.
#[derive(Clone, Copy, Debug, PartialEq, clap::Args)]
#[command(next_help_heading = "Limits")]
pub(crate) struct QueryLimits {
    /// Longest query text
    #[arg(long, value_name = "SIZE", default_value_t = QueryLimits::DEFAULT.max_query_size)]
    pub max_query_size: Size,
    /// Deepest nesting of brackets in a query
    #[arg(long, value_name = "N", default_value_t = QueryLimits::DEFAULT.max_nesting)]
    pub max_nesting: usize,
    /// Accepted, and has no effect: parsing takes linear time
    #[arg(long, hide = true, value_name = "N", default_value_t = QueryLimits::DEFAULT.max_backtracking)]
    pub max_backtracking: usize,
    /// Most patterns, path steps and operators in a query
    #[arg(long, value_name = "N", default_value_t = QueryLimits::DEFAULT.max_operators)]
    pub max_operators: usize,
    /// Most states in a path's automaton
    #[arg(long, value_name = "N", default_value_t = QueryLimits::DEFAULT.max_states)]
    pub max_states: usize,
}

impl QueryLimits {
    pub const DEFAULT: QueryLimits = QueryLimits {
        max_query_size: Size(256 << 10),
        max_nesting: 64,
        max_backtracking: 8,
        max_operators: 8192,
        max_states: 4096,
    };

    /// A stack on which everything that recurses over a query within these limits fits, unoptimized too.
    pub fn stack_size(&self) -> usize {
        (4 << 20) + self.max_operators.min(1 << 17) * (12 << 10) + self.max_nesting.min(1 << 12) * (256 << 10)
    }
}

impl Default for QueryLimits {
    fn default() -> Self {
        QueryLimits::DEFAULT
    }
}

/// What a running query may use before it is stopped.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Budget {
    /// Estimated bytes of windows, indexes and operator state.
    pub memory: Size,
    /// Steps that conflicts may cost a search for simple paths, per change to the window.
    pub simple_steps: u64,
}

impl Budget {
    pub const SIMPLE_STEPS: u64 = 100_000_000;

    pub fn memory_exceeded(&self, used: usize) -> String {
        format!(
            "the query needs {used} bytes or more, over its memory budget of {}; narrow its window, or raise the \
             budget with --max-query-memory",
            self.memory
        )
    }
}

impl Default for Budget {
    fn default() -> Self {
        Budget { memory: Size::UNLIMITED, simple_steps: Budget::SIMPLE_STEPS }
    }
}

/// The heap bytes of a hash table with room for `capacity` entries of type `T`.
pub(crate) fn table_bytes<T>(capacity: usize) -> usize {
    capacity * (size_of::<T>() + 1) * 8 / 7
}

/// A figure of this process's memory in bytes, such as `VmRSS` or its peak `VmHWM`, where the system tells it.
pub(crate) fn process_memory(field: &str) -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().nth(1))?;
    kibibytes.parse::<usize>().ok().map(|count| count << 10)
}
