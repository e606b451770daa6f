//! A query as a plan: plain data that says which windows, which automata and which operators.
//!
//! [`Scan`]s are the patterns that the window stage matches triples against. [`Node`]s are a small relational
//! algebra over bags of rows, to which all of SPARQL's operators are reduced, and a path is one of them. The nodes
//! form a DAG in which each comes after its inputs.
//!
//! [`lower`] makes the plan that the query spells out, and the passes of [`rewrite`] then make it cheaper.

mod explain;
mod expr;
mod lower;
mod node;
mod path;
mod rewrite;

use crate::fault::Fault;
use crate::limits::QueryLimits;
use crate::path::EngineChoice;
use crate::syntax::{self, Extent, Header, OneOff, Report, Window};
pub(crate) use crate::syntax::{Form, Operator};
use crate::term::{Prefixes, Term};
use crate::time::{Millis, TimeUnit};
pub(crate) use expr::Expr;
pub(crate) use node::{Aggregate, EdgeInput, Node, Op, Ranking, Roots};
pub(crate) use path::{DefinedEdge, Execution, Keeps, Path, Position};

/// A query's text, and all else that decides its plan.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Source {
    pub text: String,
    pub base: Option<String>,
    pub time_unit: TimeUnit,
    pub engine: EngineChoice,
    /// Overrides the query's own kind of report.
    pub report: Option<Report>,
    pub limits: QueryLimits,
}

#[derive(Debug)]
pub(crate) struct Plan {
    pub header: Header,
    pub form: Form,
    pub prefixes: Prefixes,
    pub base: Option<oxiri::Iri<String>>,
    pub warnings: Vec<String>,
    pub windows: Vec<Window>,
    /// The static graphs of `FROM`. If there are none, the loaded default graph is read.
    pub from: Vec<Term>,
    /// The static graphs that `GRAPH` sees, unless it sees them all.
    pub from_named: Option<Vec<Term>>,
    pub scans: Vec<Scan>,
    /// The indexes of those that some node reads.
    pub read_scans: Vec<usize>,
    pub paths: Vec<Path>,
    pub edges: Vec<DefinedEdge>,
    pub nodes: Vec<Node>,
    pub answer: Answer,
    /// Every variable's name, without its `?`. Those that the planner made up start with `#`.
    pub names: Vec<String>,
    /// The answer's columns.
    pub output: Vec<Var>,
    /// The indexes of `output` in the order that people are shown. Only for `SELECT *` is that another order:
    /// its `output` is sorted by name, which is what programs rely on.
    pub written_order: Vec<usize>,
    pub order: Vec<OrderKey>,
    /// The stack that a thread needs to evaluate the plan's expressions.
    pub stack_size: usize,
}

/// Where the answer's rows come from.
#[derive(Debug)]
pub(crate) enum Answer {
    /// The node at this index.
    Rows(usize),
    /// The engine of a path node. Its pairs go straight to the output, and its index is the only copy of the answer.
    /// `columns` has, for each column of the answer, the half of a pair that it shows.
    Pairs { node: usize, columns: Vec<Option<usize>> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Var(pub u32);

pub(crate) type Vars = std::collections::BTreeSet<Var>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct OrderKey {
    pub var: Var,
    pub descending: bool,
}

/// Which graphs a pattern is matched in. Where it is `None`, each in turn.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Scope {
    Default,
    Graph(Option<Term>),
    /// The windows that have the same name as the one at this index.
    Window(Option<usize>),
}

/// A source of rows of four cells. The fourth is the graph's name, unless said otherwise.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Scan {
    /// The triples that have the given terms.
    Triples(Scope, [Option<Term>; 3]),
    /// The same, with a row for each arrival of a triple. The fourth cell is its time, or unbound for a static triple.
    Arrivals(Scope, [Option<Term>; 3]),
    /// One row for each graph, even an empty one.
    Graphs(Scope),
    /// The triples of each window, with their latest time as the fourth cell.
    Stamps([Option<Term>; 3]),
}

impl Source {
    /// What was asked for besides the text, by the names of the flags.
    pub fn options(&self) -> impl Iterator<Item = (&'static str, String)> {
        let engine = (self.engine != EngineChoice::Auto).then(|| format!("{:?}", self.engine).to_lowercase());
        let unit = (self.time_unit != TimeUnit::Millis).then(|| self.time_unit.symbol().to_owned());
        let report = self.report.map(|report| report.name().to_owned());
        let all = [("base", self.base.clone()), ("engine", engine), ("report", report), ("time-unit", unit)];
        all.into_iter().filter_map(|(name, value)| Some((name, value?)))
    }
}

impl Plan {
    pub fn compile(source: &Source) -> Result<Plan, Fault> {
        Plan::compile_by(source, rewrite::PASSES)
    }

    /// Compiles a query that is to be answered once.
    pub fn compile_once(source: &Source, one_off: &OneOff) -> Result<Plan, Fault> {
        Plan::compile_for(source, rewrite::PASSES, Some(one_off))
    }

    fn compile_by(source: &Source, passes: &[rewrite::Pass]) -> Result<Plan, Fault> {
        Plan::compile_for(source, passes, None)
    }

    fn compile_for(source: &Source, passes: &[rewrite::Pass], one_off: Option<&OneOff>) -> Result<Plan, Fault> {
        syntax::on_large_stack(&source.limits, || {
            let query =
                syntax::parse_for(&source.text, source.base.as_deref(), source.time_unit, &source.limits, one_off)?;
            let mut plan = lower::plan(query, source)?;
            rewrite::run(&mut plan, source, passes);
            Ok(plan)
        })
    }

    pub fn name(&self, var: Var) -> &str {
        &self.names[var.0 as usize]
    }

    pub fn variables(&self) -> Vec<String> {
        self.output.iter().map(|&var| self.name(var).to_owned()).collect()
    }

    /// The same, in the order that people are shown.
    pub fn written_variables(&self) -> Vec<String> {
        self.written_order.iter().map(|&column| self.name(self.output[column]).to_owned()).collect()
    }

    /// The predicates of the data that its patterns name, each once.
    pub fn predicates(&self) -> Vec<&Term> {
        let mut named = Vec::new();
        for scan in &self.scans {
            if let Scan::Triples(_, [_, predicate, _]) | Scan::Arrivals(_, [_, predicate, _]) = scan {
                named.extend(predicate);
            }
        }
        for path in &self.paths {
            let letters = path.automaton.predicates.iter().zip(&path.automaton.defined);
            named.extend(letters.filter(|(_, edge)| edge.is_none()).map(|(name, _)| name));
        }
        let mut seen = hashbrown::HashSet::new();
        named.retain(|name| seen.insert(*name));
        named
    }

    /// The streams that the query names, each once.
    pub fn streams(&self) -> Vec<&str> {
        let mut seen = hashbrown::HashSet::new();
        self.windows
            .iter()
            .filter_map(|window| window.stream.as_deref())
            .filter(|stream| seen.insert(*stream))
            .collect()
    }

    pub fn reads_every_stream(&self) -> bool {
        self.windows.iter().any(|window| window.stream.is_none())
    }

    /// The periods at whose multiples a window closes.
    pub fn periods(&self) -> Vec<Millis> {
        let steps = self.windows.iter().filter_map(|window| match window.extent {
            Extent::Time { step, .. } => step,
            _ => None,
        });
        self.header.every.map_or_else(|| steps.collect(), |every| vec![every])
    }

    /// Whether there are closes at all, by time or by count.
    pub fn is_stepped(&self) -> bool {
        let counts = |window: &Window| matches!(window.extent, Extent::Count { step: Some(_), .. });
        !self.periods().is_empty() || self.windows.iter().any(counts)
    }

    /// For each node, its stage: the most paths that lie one after another on a way from the windows through it.
    pub fn stages(&self) -> Vec<usize> {
        let mut stages: Vec<usize> = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let latest_input = node.op.inputs().into_iter().map(|input| stages[input]).max().unwrap_or(0);
            stages.push(latest_input + usize::from(matches!(node.op, Op::Path { .. })));
        }
        stages
    }

    /// The number of strata of paths.
    pub fn strata(&self) -> usize {
        self.paths
            .iter()
            .filter_map(|path| path.execution.as_ref())
            .map(|execution| execution.stratum + 1)
            .max()
            .unwrap_or(0)
    }

    /// The columns of the rows that the reporter gets: the answer's own, and then those that it is ordered by.
    pub fn reported_columns(&self) -> Vec<Var> {
        self.output.iter().copied().chain(self.order.iter().map(|key| key.var)).collect()
    }

    /// Whether each instant must be evaluated before the windows go on to the next. An operator that waits for some time
    /// can then tell the windows of it, and a witness is found in the windows as they were.
    pub fn is_lockstep(&self) -> bool {
        let waits = |node: &Node| match &node.op {
            Op::Filter { condition, .. } => condition.reads_clock(),
            op => matches!(op, Op::Sustained { .. }),
        };
        self.header.witnesses || self.nodes.iter().any(waits)
    }

    pub fn has_fresh_values(&self) -> bool {
        self.nodes.iter().any(|node| matches!(node.op, Op::Fresh { .. }))
    }
}

impl Answer {
    pub fn node(&self) -> usize {
        match self {
            Answer::Rows(node) | Answer::Pairs { node, .. } => *node,
        }
    }
}
