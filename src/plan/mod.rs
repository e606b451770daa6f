//! SPARQL algebra to a plan: plain data that says which windows, which automata and which operators.
//!
//! A plan has two halves. [`Scan`]s are what the window stage matches triples against; a path is one
//! of them. [`Node`]s are a small relational algebra over bags of rows, to which all of SPARQL's
//! operators are reduced. They form a DAG in which every node comes after its inputs.

mod explain;
mod lower;
mod rewrite;

use serde::{Deserialize, Serialize};
use spargebra::algebra::{AggregateFunction, Function};

use crate::automaton::Automaton;
use crate::fault::Fault;
use crate::limits::QueryLimits;
use crate::path::{End, EngineChoice, Method, Start};
use crate::syntax::{self, Extent, Header, Report, Window};
use crate::term::{Prefixes, Row, Term, Value};
use crate::time::{Millis, TimeUnit};

/// A query's text, and all else that decides its plan.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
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
    /// The last one gives the answer.
    pub nodes: Vec<Node>,
    /// Every variable's name, without its `?`. Those that the planner made up start with `#`.
    pub names: Vec<String>,
    /// The answer's columns.
    pub output: Vec<Var>,
    pub order: Vec<OrderKey>,
    /// The stack that a thread needs to evaluate the plan's expressions.
    pub stack_size: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Select,
    /// The answer is one row with no columns, or none.
    Ask,
    /// The answer's columns are `subject`, `predicate` and `object`.
    Construct,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Var(pub u32);

type Vars = std::collections::BTreeSet<Var>;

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
    /// The start and end of the path at this index.
    Path(usize),
    /// One row for each graph, even an empty one.
    Graphs(Scope),
    /// The triples of each window, with their latest time as the fourth cell.
    Stamps([Option<Term>; 3]),
}

/// A written property path.
#[derive(Debug)]
pub(crate) struct Path {
    pub text: String,
    pub scope: Scope,
    /// The variable that holds the graph's name, if the scope is each graph in turn.
    pub graph: Option<Var>,
    /// The subject and the object.
    pub ends: [Position; 2],
    /// Whether the automaton runs from the object to the subject.
    pub reversed: bool,
    pub automaton: Automaton,
    pub start: Start<Term>,
    pub end: End<Term>,
    /// `None` if the path is evaluated as joins, to keep its duplicates.
    pub method: Option<Method>,
    pub simple: bool,
    /// Whether a match speaks against a row, as it does inside `MINUS`.
    pub negated: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Position {
    Var(Var),
    Term(Term),
}

#[derive(Debug)]
pub(crate) struct Node {
    /// Sorted. A row has one cell for each.
    pub columns: Vec<Var>,
    pub op: Op,
}

/// Inputs are indexes into [`Plan::nodes`].
#[derive(Debug)]
pub(crate) enum Op {
    /// Binds a scan's cells. A variable that stands twice makes them equal.
    Scan {
        scan: usize,
        cells: [Option<Var>; 4],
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
}

#[derive(Debug)]
pub(crate) struct Aggregate {
    pub output: Var,
    pub function: AggregateFunction,
    pub distinct: bool,
    /// `None` for `COUNT(*)`.
    pub argument: Option<Var>,
    /// For `COUNT(DISTINCT *)`, the columns that tell rows apart.
    pub row: Vec<Var>,
}

/// A pure function of a row. `EXISTS`, `NOW()` and randomness come in through columns.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Expr {
    Constant(Value),
    Var(Var),
    Apply(Operator, Vec<Expr>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Operator {
    Or,
    And,
    Not,
    Bound,
    If,
    Coalesce,
    In,
    SameTerm,
    Equal,
    Less,
    LessOrEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    Plus,
    Minus,
    /// `RAND`, `UUID`, `STRUUID` or `BNODE`: a hash of its arguments, the first of which is the row's seed.
    Random(Function),
    Function(Function),
}

/// A plan that is only a path and a projection, whose pairs go straight to the output.
#[derive(Debug)]
pub(crate) struct Bare {
    /// For each column of the answer, which end of a pair it shows.
    pub columns: Vec<Option<usize>>,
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
        Plan::compile_for(source, None)
    }

    /// Given `bindings`, plans instead the solutions behind that row, with every variable kept.
    pub fn compile_for(source: &Source, bindings: Option<&[(String, Term)]>) -> Result<Plan, Fault> {
        let compile = || {
            let query = syntax::parse(&source.text, source.base.as_deref(), source.time_unit, &source.limits)?;
            lower::plan(query, source, bindings)
        };
        std::thread::scope(|scope| {
            let thread =
                std::thread::Builder::new().stack_size(source.limits.stack_size()).spawn_scoped(scope, compile);
            let thread =
                thread.map_err(|cause| Fault::new(format!("no thread could be started to read the query: {cause}")))?;
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    pub fn name(&self, var: Var) -> &str {
        &self.names[var.0 as usize]
    }

    pub fn variables(&self) -> Vec<String> {
        self.output.iter().map(|&var| self.name(var).to_owned()).collect()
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

    pub fn has_fresh_values(&self) -> bool {
        self.nodes.iter().any(|node| matches!(node.op, Op::Fresh { .. }))
    }

    pub fn bare(&self) -> Option<Bare> {
        let is_projection = |node: &Node| matches!(&node.op, Op::Map { computed, .. } if computed.is_empty());
        let (first, rest) = self.nodes.split_first()?;
        let Op::Scan { scan, cells: [start, end, _, None] } = first.op else { return None };
        let is_bare =
            matches!(self.scans[scan], Scan::Path(_)) && rest.iter().all(is_projection) && self.order.is_empty();
        let shown = &self.nodes.last()?.columns;
        let column = |var: &Var| {
            let kept = shown.contains(var) && rest.iter().all(|node| node.columns.contains(var));
            [start, end].iter().position(|cell| kept && *cell == Some(*var))
        };
        is_bare.then(|| Bare { columns: self.output.iter().map(column).collect() })
    }
}

impl Op {
    fn inputs(&mut self) -> Vec<&mut usize> {
        match self {
            Op::Scan { .. } | Op::Values { .. } => Vec::new(),
            Op::Join { inputs, .. } => inputs.iter_mut().collect(),
            Op::Union { added, subtracted } => added.iter_mut().chain(subtracted).collect(),
            Op::Filter { input, .. }
            | Op::Map { input, .. }
            | Op::Fresh { input, .. }
            | Op::Distinct { input }
            | Op::Group { input, .. }
            | Op::Top { input, .. } => vec![input],
        }
    }
}

impl Expr {
    fn bound(var: Var) -> Expr {
        Expr::Apply(Operator::Bound, vec![Expr::Var(var)])
    }

    fn not(self) -> Expr {
        Expr::Apply(Operator::Not, vec![self])
    }

    fn collect_vars(&self, vars: &mut impl Extend<Var>) {
        match self {
            Expr::Constant(_) => {}
            Expr::Var(var) => vars.extend([*var]),
            Expr::Apply(_, arguments) => arguments.iter().for_each(|argument| argument.collect_vars(vars)),
        }
    }
}

impl Path {
    pub fn engine(&self) -> String {
        self.method.as_ref().map_or("joins, to keep SPARQL's duplicates".into(), Method::to_string)
    }

    /// Whether the empty path pairs each vertex of the graph with itself.
    pub fn counts_vertices(&self) -> bool {
        self.automaton.dfa.is_nullable() && !matches!(self.start, Start::Constant(_))
    }
}
