//! The algebra of a query: plain data, close to that of the [SPARQL specification].
//!
//! Prefixes are expanded, names of windows and defined edges are looked up, and the rules of scope have been checked.
//! An `offset` is a place in [`Query::text`](super::Query::text), in bytes, for a fault or a warning to point at.
//!
//! [SPARQL specification]: https://www.w3.org/TR/sparql11-query/#sparqlQuery

use super::{AggregateFunction, Function};
use crate::term::Term;

/// One mention of a variable.
#[derive(Clone, Debug)]
pub(crate) struct Variable {
    /// Without its `?`. One that the query doesn't name, such as an aggregate's, starts with `#`.
    pub name: String,
    pub offset: usize,
}

#[derive(Clone, Debug)]
pub(crate) enum TermPattern {
    Variable(Variable),
    /// The blank nodes of a query are numbered.
    Blank(usize),
    Term(Term),
}

#[derive(Clone, Debug)]
pub(crate) struct Triple {
    pub subject: TermPattern,
    pub predicate: TermPattern,
    pub object: TermPattern,
    /// That of the predicate.
    pub offset: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Path {
    /// The data's triples with this predicate.
    Predicate(Term),
    /// The edge at this index of [`Query::edges`](super::Query::edges).
    Edge {
        index: usize,
        name: Term,
    },
    /// The data's triples with any predicate but these.
    Negated(Vec<Term>),
    Inverse(Box<Path>),
    Sequence(Vec<Path>),
    Alternative(Vec<Path>),
    /// `*`, `+`, `?` or `{least,most}`.
    Repeat {
        path: Box<Path>,
        least: u32,
        most: Option<u32>,
    },
}

#[derive(Clone, Debug)]
pub(crate) enum Pattern {
    /// A pattern on the data's triples.
    Triple(Triple),
    /// Anything but one predicate of the data between a subject and an object.
    Path {
        ends: [TermPattern; 2],
        path: Path,
        offset: usize,
    },
    Values {
        variables: Vec<Variable>,
        rows: Vec<Vec<Option<Term>>>,
    },
    /// With no parts, it has one solution, which binds nothing.
    Join(Vec<Pattern>),
    Union(Vec<Pattern>),
    /// The conditions see the variables of both sides.
    Optional {
        left: Box<Pattern>,
        right: Box<Pattern>,
        conditions: Vec<Expression>,
    },
    Minus {
        left: Box<Pattern>,
        right: Box<Pattern>,
        offset: usize,
    },
    Filter {
        inner: Box<Pattern>,
        conditions: Vec<Expression>,
    },
    Bind {
        inner: Box<Pattern>,
        variable: Variable,
        expression: Expression,
    },
    /// A `GRAPH`, `WINDOW` or `STREAM` block.
    Within {
        source: Within,
        inner: Box<Pattern>,
        offset: usize,
    },
    Group {
        inner: Box<Pattern>,
        keys: Vec<Variable>,
        aggregates: Vec<Aggregate>,
    },
    Select(Box<Select>),
}

/// Where the pattern of a block is matched.
#[derive(Clone, Debug)]
pub(crate) enum Within {
    Graph(Term),
    EachGraph(Variable),
    /// The windows that have the same name as the one at this index of [`Query::windows`](super::Query::windows).
    Window(usize),
    EachWindow(Variable),
}

/// A pattern with its solution modifiers. `ASK` and `CONSTRUCT` have one too, as if they were `SELECT *`.
#[derive(Clone, Debug)]
pub(crate) struct Select {
    /// With the grouping, `HAVING`, a closing `VALUES`, and the expressions of `SELECT`.
    pub pattern: Pattern,
    /// In the order in which they are first written.
    pub variables: Vec<Variable>,
    pub is_star: bool,
    pub distinct: bool,
    pub order: Vec<OrderCondition>,
    /// `OFFSET`.
    pub skip: usize,
    pub limit: Option<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct OrderCondition {
    pub expression: Expression,
    pub descending: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Aggregate {
    pub output: Variable,
    pub function: AggregateFunction,
    pub distinct: bool,
    /// `None` for `COUNT(*)`.
    pub argument: Option<Expression>,
}

/// `EDGE ?from name ?to { pattern }`.
#[derive(Clone, Debug)]
pub(crate) struct Edge {
    pub name: Term,
    /// The subject and the object. The pattern can bind both.
    pub ends: [Variable; 2],
    /// Its variables are its own, whatever their names.
    pub pattern: Pattern,
    /// The triple pattern that the braces begin with, if they do and it is on one predicate of the data.
    /// Under an order there always is one, and the edge has the times of the triples that it matches.
    pub first: Option<Triple>,
    /// That of the name.
    pub offset: usize,
}

#[derive(Clone, Debug)]
pub(crate) enum Expression {
    Constant(Term),
    Variable(Variable),
    Exists(Box<Pattern>),
    Apply { operator: Operator, arguments: Vec<Expression>, offset: usize },
}

/// `>`, `>=`, `!=` and `NOT IN` are written with the others.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Operator {
    /// This and `And` take any number of arguments.
    Or,
    And,
    Not,
    Bound,
    If,
    Coalesce,
    /// The first argument is sought among the rest.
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
    /// `CLOCK()`. It stands once in a comparison of a `FILTER`, with nothing but `Add` and `Subtract` between the
    /// two, and nothing but `And`, `Or` and `Not` around the comparison.
    Clock,
    Function(Function),
}

impl Variable {
    pub fn is_written(&self) -> bool {
        !self.name.starts_with('#')
    }
}

impl TermPattern {
    pub fn variable(&self) -> Option<&Variable> {
        if let TermPattern::Variable(variable) = self { Some(variable) } else { None }
    }
}

impl Triple {
    pub fn terms(&self) -> [&TermPattern; 3] {
        [&self.subject, &self.predicate, &self.object]
    }
}

impl Path {
    /// The paths that it is made of.
    pub fn parts(&self) -> &[Path] {
        match self {
            Path::Predicate(_) | Path::Edge { .. } | Path::Negated(_) => &[],
            Path::Inverse(path) | Path::Repeat { path, .. } => std::slice::from_ref(path),
            Path::Sequence(parts) | Path::Alternative(parts) => parts,
        }
    }

    /// This path and all within it, in the order of the text.
    pub fn walk(&self) -> impl Iterator<Item = &Path> {
        walk(self, |path| path.parts().iter().collect())
    }

    /// Whether it is one predicate or defined edge, crossed in either direction.
    pub fn is_single(&self) -> bool {
        self.walk().all(|part| matches!(part, Path::Inverse(_) | Path::Predicate(_) | Path::Edge { .. }))
    }

    pub fn repeats(&self) -> bool {
        self.walk().any(|part| matches!(part, Path::Repeat { .. }))
    }

    /// Whether the standard can give it two rows for one pair: one for each midpoint, or for each alternative.
    pub fn has_duplicates(&self) -> bool {
        match self {
            Path::Inverse(path) => path.has_duplicates(),
            Path::Sequence(_) | Path::Alternative(_) | Path::Negated(_) => true,
            Path::Predicate(_) | Path::Edge { .. } | Path::Repeat { .. } => false,
        }
    }
}

impl Default for Pattern {
    fn default() -> Pattern {
        Pattern::Join(Vec::new())
    }
}

impl Pattern {
    /// The join of two patterns, as one flat list.
    pub fn join(self, other: Pattern) -> Pattern {
        let list = |pattern| if let Pattern::Join(parts) = pattern { parts } else { vec![pattern] };
        let mut parts = list(self);
        parts.extend(list(other));
        if parts.len() == 1 { parts.remove(0) } else { Pattern::Join(parts) }
    }

    pub fn filter(self, conditions: Vec<Expression>) -> Pattern {
        if conditions.is_empty() { self } else { Pattern::Filter { inner: Box::new(self), conditions } }
    }

    /// The patterns directly inside it, but for those of `EXISTS`.
    pub fn parts(&self) -> Vec<&Pattern> {
        match self {
            Pattern::Triple(_) | Pattern::Path { .. } | Pattern::Values { .. } => Vec::new(),
            Pattern::Join(parts) | Pattern::Union(parts) => parts.iter().collect(),
            Pattern::Optional { left, right, .. } | Pattern::Minus { left, right, .. } => vec![left, right],
            Pattern::Filter { inner, .. }
            | Pattern::Bind { inner, .. }
            | Pattern::Within { inner, .. }
            | Pattern::Group { inner, .. } => vec![inner],
            Pattern::Select(select) => vec![&select.pattern],
        }
    }

    /// Its own expressions, and not those of its parts.
    pub fn expressions(&self) -> Vec<&Expression> {
        match self {
            Pattern::Optional { conditions, .. } | Pattern::Filter { conditions, .. } => conditions.iter().collect(),
            Pattern::Bind { expression, .. } => vec![expression],
            Pattern::Group { aggregates, .. } => aggregates.iter().flat_map(|aggregate| &aggregate.argument).collect(),
            Pattern::Select(select) => select.order.iter().map(|key| &key.expression).collect(),
            _ => Vec::new(),
        }
    }

    /// The variables that it binds itself, or for a group or a subquery, that it lets out.
    pub fn own_variables(&self) -> Vec<&Variable> {
        match self {
            Pattern::Triple(triple) => triple.terms().into_iter().filter_map(TermPattern::variable).collect(),
            Pattern::Path { ends, .. } => ends.iter().filter_map(TermPattern::variable).collect(),
            Pattern::Values { variables, .. } => variables.iter().collect(),
            Pattern::Bind { variable, .. }
            | Pattern::Within { source: Within::EachGraph(variable) | Within::EachWindow(variable), .. } => {
                vec![variable]
            }
            Pattern::Group { keys, aggregates, .. } => {
                keys.iter().chain(aggregates.iter().map(|aggregate| &aggregate.output)).collect()
            }
            Pattern::Select(select) => select.variables.iter().collect(),
            _ => Vec::new(),
        }
    }

    /// This pattern and all within it, those of `EXISTS` and of subqueries included.
    pub fn walk(&self) -> impl Iterator<Item = &Pattern> {
        walk(self, |pattern| {
            let mut inside = pattern.parts();
            for part in pattern.expressions().into_iter().flat_map(Expression::walk) {
                if let Expression::Exists(sought) = part {
                    inside.push(sought);
                }
            }
            inside
        })
    }

    /// Each mention that puts a variable *in scope*: that can bind it in this pattern's solutions.
    pub fn in_scope(&self) -> impl Iterator<Item = &Variable> {
        let visible = walk(self, |pattern| match pattern {
            Pattern::Minus { left, .. } => vec![left],
            Pattern::Group { .. } | Pattern::Select(_) => Vec::new(),
            _ => pattern.parts(),
        });
        visible.flat_map(Pattern::own_variables)
    }

    /// Each mention of a variable, in scope or not.
    pub fn mentions(&self) -> impl Iterator<Item = &Variable> {
        self.walk().flat_map(|pattern| {
            let read = pattern.expressions().into_iter().flat_map(Expression::variables);
            pattern.own_variables().into_iter().chain(read)
        })
    }
}

impl Expression {
    /// This expression and all within it, but for those inside `EXISTS`.
    pub fn walk(&self) -> impl Iterator<Item = &Expression> {
        walk(self, |expression| match expression {
            Expression::Apply { arguments, .. } => arguments.iter().collect(),
            _ => Vec::new(),
        })
    }

    /// The variables that it reads, but for those inside `EXISTS`.
    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.walk().filter_map(|part| if let Expression::Variable(variable) = part { Some(variable) } else { None })
    }

    /// The offset of each use of an operator that passes `test`.
    pub fn uses(&self, test: impl Fn(Operator) -> bool) -> impl Iterator<Item = usize> {
        self.walk().filter_map(move |part| match part {
            Expression::Apply { operator, offset, .. } if test(*operator) => Some(*offset),
            _ => None,
        })
    }

    /// The parts that `&&` joins at its top.
    pub fn conjuncts(&self) -> impl Iterator<Item = &Expression> {
        fn parts(expression: &Expression) -> Vec<&Expression> {
            match expression {
                Expression::Apply { operator: Operator::And, arguments, .. } => arguments.iter().collect(),
                _ => Vec::new(),
            }
        }
        walk(self, parts).filter(|part| !matches!(part, Expression::Apply { operator: Operator::And, .. }))
    }
}

/// The nodes of a tree, each before its children, with no recursion.
fn walk<'a, T>(root: &'a T, children: impl Fn(&'a T) -> Vec<&'a T>) -> impl Iterator<Item = &'a T> {
    let mut pending = vec![root];
    std::iter::from_fn(move || {
        let node = pending.pop()?;
        pending.extend(children(node).into_iter().rev());
        Some(node)
    })
}
