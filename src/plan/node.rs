//! The nodes of a plan.

use super::{Expr, OrderKey, Var};
use crate::syntax::AggregateFunction;
use crate::term::{Row, Term};
use crate::time::Millis;

#[derive(Clone, Debug)]
pub(crate) struct Node {
    /// Sorted. A row has one cell for each.
    pub columns: Vec<Var>,
    pub op: Op,
}

/// Inputs are indexes into [`Plan::nodes`](super::Plan::nodes).
#[derive(Clone, Debug)]
pub(crate) enum Op {
    /// Binds a scan's cells. A variable that stands twice makes them equal.
    Scan {
        scan: usize,
        cells: [Option<Var>; 4],
    },
    /// The pairs that the path at this index connects, as far as `roots` asks for them.
    Path {
        path: usize,
        roots: Roots,
        edges: Vec<EdgeInput>,
    },
    Values {
        vars: Vec<Var>,
        rows: Vec<Row>,
    },
    /// Cells of `keys` must be the same, unbound or not. Those of `loose` must agree where both are bound.
    Join {
        inputs: [usize; 2],
        keys: Vec<Var>,
        loose: Vec<Var>,
    },
    Filter {
        input: usize,
        condition: Expr,
    },
    /// Columns that are not computed are copied, or unbound if the input lacks them.
    Map {
        input: usize,
        computed: Vec<(Var, Expr)>,
    },
    /// Gives each row, for as long as it lasts, a random number and the time it appeared.
    Fresh {
        input: usize,
        seed: Var,
        now: Var,
    },
    /// The rows of `added` less those of `subtracted`, which must be among them.
    Union {
        added: Vec<usize>,
        subtracted: Vec<usize>,
    },
    Distinct {
        input: usize,
    },
    /// A row in which `anchor` is bound is no member: it only makes its group exist.
    Group {
        input: usize,
        keys: Vec<Var>,
        anchor: Option<Var>,
        aggregates: Vec<Aggregate>,
    },
    /// The first `limit` rows of each partition.
    Top {
        input: usize,
        partition: Vec<Var>,
        order: Vec<OrderKey>,
        limit: usize,
    },
    /// The rows that have been there for `length` without a break.
    Sustained {
        input: usize,
        length: Millis,
    },
    /// Counts the rows of each value of `key`, and gives only the first groups by `ranking`.
    /// Every other column holds the count.
    Leaders {
        input: usize,
        key: Var,
        ranking: Ranking,
    },
}

/// The rows that give a path the steps of one defined edge.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EdgeInput {
    /// An index into [`Plan::edges`](super::Plan::edges).
    pub edge: usize,
    /// The edge's index among the predicates of the path's automaton.
    pub predicate: usize,
    /// The solutions of the edge's pattern that bind both its ends. One pair may have several.
    pub node: usize,
}

/// The vertices that a path's automaton is run from, which are its *roots*. The end of the pattern that they stand
/// at is its *start*: the subject, or the object if the path is [reversed](super::Path::reversed).
#[derive(Clone, Debug)]
pub(crate) enum Roots {
    /// Every vertex of the graph.
    All,
    /// The constant that is written at the start. It matches the empty path even when it is not in the graph.
    Constant(Term),
    Listed(Vec<Term>),
    /// The values of the start's variable in the rows of a node. A row that leaves it unbound stands for every vertex.
    Rows(usize),
    /// Both ends are limited to the values in the rows of a node. The engine runs from the end that has fewer.
    EitherEnd {
        start: usize,
        end: usize,
    },
    /// The rows of this node bind both ends, and only those pairs are tested.
    Probes(usize),
}

/// Which groups come first.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ranking {
    pub largest_first: bool,
    /// How equal counts are ordered: by their keys, descending if true; or with `None` by the keys' text.
    pub keys_descending: Option<bool>,
    pub limit: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Aggregate {
    pub output: Var,
    pub function: AggregateFunction,
    pub distinct: bool,
    /// `None` for `COUNT(*)`.
    pub argument: Option<Var>,
    /// For `COUNT(DISTINCT *)`, the columns that tell rows apart.
    pub row: Vec<Var>,
}

impl Op {
    pub fn inputs(&self) -> Vec<usize> {
        match self {
            Op::Scan { .. } | Op::Values { .. } => Vec::new(),
            Op::Path { roots, edges, .. } => {
                roots.inputs().into_iter().chain(edges.iter().map(|edge| edge.node)).collect()
            }
            Op::Join { inputs, .. } => inputs.to_vec(),
            Op::Union { added, subtracted } => added.iter().chain(subtracted).copied().collect(),
            Op::Filter { input, .. }
            | Op::Map { input, .. }
            | Op::Fresh { input, .. }
            | Op::Distinct { input }
            | Op::Group { input, .. }
            | Op::Top { input, .. }
            | Op::Sustained { input, .. }
            | Op::Leaders { input, .. } => vec![*input],
        }
    }

    pub(super) fn inputs_mut(&mut self) -> Vec<&mut usize> {
        match self {
            Op::Scan { .. } | Op::Values { .. } => Vec::new(),
            Op::Path { roots, edges, .. } => {
                let of_roots = match roots {
                    Roots::All | Roots::Constant(_) | Roots::Listed(_) => Vec::new(),
                    Roots::Rows(input) | Roots::Probes(input) => vec![input],
                    Roots::EitherEnd { start, end } => vec![start, end],
                };
                of_roots.into_iter().chain(edges.iter_mut().map(|edge| &mut edge.node)).collect()
            }
            Op::Join { inputs, .. } => inputs.iter_mut().collect(),
            Op::Union { added, subtracted } => added.iter_mut().chain(subtracted).collect(),
            Op::Filter { input, .. }
            | Op::Map { input, .. }
            | Op::Fresh { input, .. }
            | Op::Distinct { input }
            | Op::Group { input, .. }
            | Op::Top { input, .. }
            | Op::Sustained { input, .. }
            | Op::Leaders { input, .. } => vec![input],
        }
    }

    /// The rows of `input`, with only the columns of the node that this becomes.
    pub(super) fn projection(input: usize) -> Op {
        Op::Map { input, computed: Vec::new() }
    }
}

impl Roots {
    /// The nodes that they come from.
    pub fn inputs(&self) -> Vec<usize> {
        match self {
            Roots::All | Roots::Constant(_) | Roots::Listed(_) => Vec::new(),
            Roots::Rows(input) | Roots::Probes(input) => vec![*input],
            Roots::EitherEnd { start, end } => vec![*start, *end],
        }
    }

    /// Whether they come and go while the query runs.
    pub fn are_supplied(&self) -> bool {
        matches!(self, Roots::Rows(_) | Roots::EitherEnd { .. } | Roots::Probes(_))
    }
}
