//! Static data from files: `--data`, and the `[[data]]` tables of a configuration.

use std::path::{Path, PathBuf};

use hashbrown::HashMap;

use super::args::EngineArgs;
use super::reading::{for_file, tell, tell_skipped};
use super::{Failure, say};
use crate::batch::Op;
use crate::coordinator::{Coordinator, GraphChange};
use crate::input::{self, BadSetting, Format, ReadOptions, ReadSettings};
use crate::term::{Prefixes, Term};

const OWN_FLAGS: &str = "the stream's flags for reading apply to --data too, unless --data-option gives it its own";

