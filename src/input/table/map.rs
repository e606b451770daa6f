//! `--map`: a `CONSTRUCT` query whose variables start out bound to a row's fields.
//!
//! Its `WHERE` holds only `BIND`, `FILTER` and `VALUES`, so it needs no window and no dataflow. It is compiled to
//! a list of steps, and each row goes through them by itself; see [`Mapper`](super::mapper::Mapper).

use std::collections::VecDeque;
use std::sync::Arc;

use hashbrown::HashMap;
use oxiri::Iri;
use parking_lot::Mutex;

use crate::fault::Fault;
use crate::limits::QueryLimits;
use crate::plan::{Expr, Var};
use crate::syntax::{self, Expression, Form, Function, Operator, Pattern, Query, TermPattern, Variable};
use crate::term::{Prefixes, Term, Value};
use crate::time::TimeUnit;

/// Two variables that no map can name: what `BNODE()`, `UUID()` and `RAND()` draw from, and `NOW()`.
pub(super) const SEED: Var = Var(0);
pub(super) const NOW: Var = Var(1);

/// Expressions recurse, on the thread that reads the input, and its stack is not sized for a query.
const LIMITS: QueryLimits = QueryLimits { max_nesting: 32, max_operators: 512, ..QueryLimits::DEFAULT };

/// How many compiled maps are kept.
const KEPT: usize = 32;

pub(super) enum Step<E> {
    Bind(Var, E),
    Filter(E),
    /// A row has a value or none for each of the variables.
    Values(Vec<Var>, Vec<Vec<Value>>),
}

/// One place of a triple in the template.
pub(super) enum Slot {
    Variable(Var),
    /// A new blank node for each solution.
    Blank(usize),
    /// An index into [`Map::constants`].
    Constant(usize),
}

pub(crate) struct Map {
    /// The name of each [`Var`].
    pub(super) names: Vec<String>,
    pub(super) steps: Vec<Step<Expr>>,
    pub(super) template: Vec<[Slot; 3]>,
    pub(super) constants: Vec<Term>,
    /// The variables that are read before the map has bound them, and so have to be fields.
    pub(super) needed: Vec<Var>,
    /// The variables that take a field's value: those, and the ones that `VALUES` looks a field up by.
    pub(super) inputs: Vec<Var>,
    /// Whether any expression has `NOW()`, or makes up a value.
    pub(super) is_volatile: bool,
    pub(super) base: Option<Iri<String>>,
    pub(super) prefixes: Prefixes,
}

impl Map {
    /// A stream's map comes again with each request, so the last few are kept.
    pub fn compile(text: &str) -> Result<Arc<Map>, Fault> {
        static RECENT: Mutex<VecDeque<(String, Arc<Map>)>> = Mutex::new(VecDeque::new());
        if let Some((_, map)) = RECENT.lock().iter().find(|(known, _)| known == text) {
            return Ok(map.clone());
        }
        let compile = || Compiler::default().run(syntax::parse(text, None, TimeUnit::Millis, &LIMITS)?);
        let map = Arc::new(syntax::on_large_stack(&LIMITS, compile)?);
        let mut recent = RECENT.lock();
        recent.truncate(KEPT - 1);
        recent.push_front((text.to_owned(), map.clone()));
        Ok(map)
    }
}

#[derive(Default)]
struct Compiler {
    variables: HashMap<String, Var>,
    names: Vec<String>,
    steps: Vec<Step<Expr>>,
    bound: Vec<Var>,
    needed: Vec<Var>,
    inputs: Vec<Var>,
    is_volatile: bool,
}

impl Compiler {
    fn run(mut self, query: Query) -> Result<Map, Fault> {
        if query.form != Form::Construct {
            return Err(Fault::new("a map is a CONSTRUCT query").help("write CONSTRUCT { ?from :pays ?to } WHERE { }"));
        }
        let select = &query.select;
        let has_modifiers = select.limit.is_some() || select.skip > 0 || !select.order.is_empty();
        let has_sources = !query.from.is_empty()
            || !query.edges.is_empty()
            || query.windows.iter().any(|window| window.stream.as_deref() != Some(syntax::DEFAULT_STREAM));
        if has_modifiers || has_sources || query.header != Default::default() {
            return Err(Fault::new(
                "a map sees one row at a time, so it has no REGISTER, FROM, EDGE, ORDER BY, LIMIT or OFFSET",
            ));
        }
        self.names = vec!["#seed".into(), "#now".into()];
        self.pattern(&select.pattern, &query.text)?;
        let mut constants = Vec::new();
        let mut slot = |term: &TermPattern| match term {
            TermPattern::Variable(variable) => Slot::Variable(self.read(&variable.name)),
            TermPattern::Blank(number) => Slot::Blank(*number),
            TermPattern::Term(term) => {
                constants.push(term.clone());
                Slot::Constant(constants.len() - 1)
            }
        };
        let template = query.template.iter().map(|triple| triple.terms().map(&mut slot)).collect();
        let Compiler { names, steps, needed, inputs, is_volatile, .. } = self;
        Ok(Map {
            names,
            steps,
            template,
            constants,
            needed,
            inputs,
            is_volatile,
            base: query.base,
            prefixes: query.prefixes,
        })
    }

    fn var(&mut self, name: &str) -> Var {
        *self.variables.entry_ref(name).or_insert_with(|| {
            self.names.push(name.to_owned());
            Var(self.names.len() as u32 - 1)
        })
    }

    /// The variable of this name, where its value is used.
    fn read(&mut self, name: &str) -> Var {
        let var = self.var(name);
        if !self.bound.contains(&var) && !self.needed.contains(&var) {
            self.needed.push(var);
            self.inputs.push(var);
        }
        var
    }

    /// Appends the steps of a pattern, from the inside out, which is the order of its text.
    fn pattern(&mut self, pattern: &Pattern, text: &str) -> Result<(), Fault> {
        let is_values = |part: &&Pattern| matches!(part, Pattern::Values { .. });
        match pattern {
            Pattern::Join(parts) if parts.iter().filter(|part| !is_values(part)).count() <= 1 => {
                for part in parts.iter().filter(|part| !is_values(part)).chain(parts.iter().filter(is_values)) {
                    self.pattern(part, text)?;
                }
            }
            Pattern::Values { variables, rows } => {
                let vars: Vec<Var> = variables.iter().map(|variable| self.var(&variable.name)).collect();
                for &var in &vars {
                    if !self.bound.contains(&var) && !self.inputs.contains(&var) {
                        self.inputs.push(var);
                    }
                    self.bound.push(var);
                }
                let values = |row: &Vec<Option<Term>>| {
                    row.iter().map(|term| term.as_ref().map(Value::from).unwrap_or_default()).collect()
                };
                self.steps.push(Step::Values(vars, rows.iter().map(values).collect()));
            }
            Pattern::Filter { inner, conditions } => {
                self.pattern(inner, text)?;
                for condition in conditions {
                    let condition = self.expression(condition, text)?;
                    self.steps.push(Step::Filter(condition));
                }
            }
            Pattern::Bind { inner, variable: Variable { name, .. }, expression } => {
                self.pattern(inner, text)?;
                let expression = self.expression(expression, text)?;
                let var = self.var(name);
                self.bound.push(var);
                self.steps.push(Step::Bind(var, expression));
            }
            _ => {
                let fault = Fault::new("a map's WHERE may hold only BIND, FILTER and VALUES, in one pair of braces");
                return Err(match pattern.mentions().next() {
                    Some(variable) => fault.in_text(text, variable.offset),
                    None => fault,
                });
            }
        }
        Ok(())
    }

    fn expression(&mut self, expression: &Expression, text: &str) -> Result<Expr, Fault> {
        let compiled = Expr::of_row(expression, &mut |name| self.read(name), SEED, NOW).ok_or_else(|| {
            let fault = Fault::new("a map sees one row at a time, so it has no EXISTS, timestamp or CLOCK");
            fault.in_text(text, expression.uses(|_| true).next().unwrap_or(0))
        })?;
        let is_volatile = |operator| matches!(operator, Operator::Function(function) if function == Function::Now || function.is_random());
        self.is_volatile |= expression.uses(is_volatile).next().is_some();
        Ok(compiled)
    }
}
