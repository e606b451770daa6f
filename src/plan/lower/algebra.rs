//! The planner's state, and the steps that add nodes to a plan.

use hashbrown::HashMap;

use crate::plan::{Expr, Node, Op, Plan, Scan, Scope, Source, Var, Vars};
use crate::term::Row;

pub(super) struct Planner<'a> {
    pub plan: Plan,
    pub source: &'a Source,
    /// The text that the algebra's offsets point into.
    pub text: String,
    pub by_name: HashMap<String, Var>,
    /// False once something is planned whose rows an expiry can add.
    pub monotone: bool,
    /// For each of the plan's edges, the solutions of its pattern that bind both its ends.
    pub edge_solutions: Vec<Relation>,
    /// Under an order: the offset of the triple pattern that gives an edge its time, and the column for that time.
    pub timed_triple: Option<(usize, Var)>,
}

/// A node, and what is known of its rows.
#[derive(Clone)]
pub(super) struct Relation {
    pub node: usize,
    pub columns: Vars,
    /// Columns that joins may compare as they are: always bound, or else meant to match unbound too.
    pub certain: Vars,
    /// No row stands twice.
    pub unique: bool,
    /// The seed and time columns, if every row still has its own.
    pub fresh: Option<(Var, Var)>,
}

/// What surrounds a pattern.
#[derive(Clone)]
pub(super) struct Context {
    pub scope: Scope,
    /// The column for the graph's name, if the scope is each graph in turn.
    pub graph: Option<Var>,
    /// Inside `EXISTS`: the distinct bindings that it is asked about, which every row carries along.
    pub seed: Option<Relation>,
    /// Whether each row that `EXISTS` is asked about binds some variable, be it in the seed or not.
    pub seed_binds: bool,
    /// Duplicates will make no difference.
    pub as_set: bool,
    pub negated: bool,
}

impl Context {
    /// Whether the pattern is inside an `EXISTS` whose row is sure to bind some variable.
    pub fn row_binds(&self) -> bool {
        self.seed.is_some() && self.seed_binds
    }
}

impl Planner<'_> {
    pub fn var(&mut self, name: &str) -> Var {
        *self.by_name.entry_ref(name).or_insert_with(|| {
            self.plan.names.push(name.to_owned());
            Var(self.plan.names.len() as u32 - 1)
        })
    }

    pub fn hidden(&mut self) -> Var {
        self.var(&format!("#{}", self.plan.names.len()))
    }

    /// The columns that the query's author named.
    pub fn named(&self, relation: &Relation) -> Vec<Var> {
        relation.columns.iter().copied().filter(|&var| !self.plan.name(var).starts_with('#')).collect()
    }

    pub fn add(&mut self, op: Op, columns: Vars, certain: Vars) -> Relation {
        self.plan.nodes.push(Node { columns: columns.iter().copied().collect(), op });
        Relation { node: self.plan.nodes.len() - 1, columns, certain, unique: false, fresh: None }
    }

    /// A node with the same columns as `input`, and some of its rows.
    pub fn subset(&mut self, op: Op, input: &Relation) -> Relation {
        Relation { node: self.add(op, input.columns.clone(), Vars::new()).node, ..input.clone() }
    }

    pub fn scan(&mut self, scan: Scan, cells: [Option<Var>; 4]) -> Relation {
        let scans = &mut self.plan.scans;
        let index = scans.iter().position(|known| *known == scan).unwrap_or(scans.len());
        let unique = !matches!(scan, Scan::Stamps(_) | Scan::Arrivals(..));
        scans.extend((index == scans.len()).then_some(scan));
        let columns: Vars = cells.iter().flatten().copied().collect();
        Relation { unique, ..self.add(Op::Scan { scan: index, cells }, columns.clone(), columns) }
    }

    pub fn values(&mut self, vars: Vec<Var>, rows: Vec<Row>) -> Relation {
        let certain =
            (0..vars.len()).filter(|&at| rows.iter().all(|row| row[at].is_bound())).map(|at| vars[at]).collect();
        let (columns, unique) = (vars.iter().copied().collect(), rows.len() <= 1);
        Relation { unique, ..self.add(Op::Values { vars, rows }, columns, certain) }
    }

    pub fn filter(&mut self, input: &Relation, condition: Expr) -> Relation {
        self.subset(Op::Filter { input: input.node, condition }, input)
    }

    pub fn extend(&mut self, input: &Relation, var: Var, expr: Expr) -> Relation {
        let mut result = input.clone();
        let is_certain = match &expr {
            Expr::Constant(value) => value.is_bound(),
            Expr::Var(source) => input.certain.contains(source),
            Expr::Apply(..) => false,
        };
        result.certain.extend(is_certain.then_some(var));
        result.columns.insert(var);
        result.node = self
            .add(Op::Map { input: input.node, computed: vec![(var, expr)] }, result.columns.clone(), Vars::new())
            .node;
        result
    }

    pub fn project(&mut self, input: &Relation, keep: impl IntoIterator<Item = Var>) -> Relation {
        let columns: Vars = keep.into_iter().filter(|var| input.columns.contains(var)).collect();
        if columns == input.columns {
            return Relation { fresh: None, ..input.clone() };
        }
        let certain = &input.certain & &columns;
        self.add(Op::Map { input: input.node, computed: Vec::new() }, columns, certain)
    }

    pub fn distinct(&mut self, input: Relation) -> Relation {
        if input.unique {
            input
        } else {
            Relation { unique: true, ..self.subset(Op::Distinct { input: input.node }, &input) }
        }
    }

    pub fn union(&mut self, added: &[&Relation], subtracted: &[&Relation]) -> Relation {
        let columns: Vars = added.iter().flat_map(|input| &input.columns).copied().collect();
        let certain =
            columns.iter().copied().filter(|var| added.iter().all(|input| input.certain.contains(var))).collect();
        let nodes = |inputs: &[&Relation]| inputs.iter().map(|input| input.node).collect();
        self.add(Op::Union { added: nodes(added), subtracted: nodes(subtracted) }, columns, certain)
    }

    /// `whole` less `part`, which is some of its rows.
    pub fn subtract(&mut self, whole: &Relation, part: &Relation) -> Relation {
        self.subset(Op::Union { added: vec![whole.node], subtracted: vec![part.node] }, whole)
    }

    /// The input with a seed and a time on each row, and those two columns.
    pub fn freshen(&mut self, input: &mut Relation) -> (Var, Var) {
        input.fresh.unwrap_or_else(|| {
            let (seed, now) = (self.hidden(), self.hidden());
            input.columns.extend([seed, now]);
            input.node = self.add(Op::Fresh { input: input.node, seed, now }, input.columns.clone(), Vars::new()).node;
            *input.fresh.insert((seed, now))
        })
    }
}
