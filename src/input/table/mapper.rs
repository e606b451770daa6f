//! Takes rows through a [`Map`].
//!
//! A *solution* has a value for each of the map's variables. A row starts as one solution, or as several if the map
//! uses a field that is an array. Each step then changes, drops or multiplies them, and each that is left fills in
//! the template once.

use std::rc::Rc;
use std::sync::Arc;

use super::map::{Map, NOW, SEED, Slot, Step};
use super::{MOST_VALUES, Row, Spelling, cells, listed};
use crate::batch::Op;
use crate::expr::{Compiled, Environment};
use crate::fault::{Fault, brief};
use crate::input::builder::{Builder, Context};
use crate::plan::Var;
use crate::term::{Term, Value};
use crate::time::Time;

/// The most values that a row's solutions may have together.
const MOST_CELLS: usize = 1 << 20;

type Solution = Vec<Value>;

/// A value of the row that the map uses.
pub(super) struct Field {
    pub var: Var,
    pub value: Value,
    /// See [`Row::members`].
    pub member: usize,
}

pub(super) struct Mapper {
    map: Arc<Map>,
    steps: Vec<Step<Compiled>>,
    /// The row at hand: the caller fills this in.
    pub fields: Vec<Field>,
    solutions: Vec<Solution>,
    /// The bytes of the values that the row at hand has made.
    made_bytes: usize,
    /// The numbers of the map's constants in the batch at hand, and of one solution's variables and blank nodes.
    constants: Vec<Option<u32>>,
    variables: Vec<Option<u32>>,
    blanks: Vec<(usize, u32)>,
    /// Which steps have had their first error reported, and then whether the template has.
    has_warned: Vec<bool>,
}

/// The name of the variable for a field: its own, with `_` for each character that a variable can't have.
fn variable_name(field: &str) -> String {
    cells::composed(field).chars().map(|c| if c.is_alphanumeric() { c } else { '_' }).collect()
}

fn too_large(what: &str, limit: impl std::fmt::Display) -> Fault {
    Fault::new(format!("the map makes more than {limit} {what} of this row, which is the limit")).too_large()
}

impl Mapper {
    pub fn new(map: Arc<Map>) -> Mapper {
        let environment = Rc::new(Environment::new(map.base.clone(), map.names.clone(), map.prefixes.clone()));
        let columns: Vec<Var> = (0..map.names.len() as u32).map(Var).collect();
        let compile = |step: &Step<_>| match step {
            Step::Bind(var, expr) => Step::Bind(*var, Compiled::new(expr, &columns, &environment)),
            Step::Filter(expr) => Step::Filter(Compiled::new(expr, &columns, &environment)),
            Step::Values(vars, rows) => Step::Values(vars.clone(), rows.clone()),
        };
        Mapper {
            steps: map.steps.iter().map(compile).collect(),
            fields: Vec::new(),
            solutions: Vec::new(),
            made_bytes: 0,
            constants: vec![None; map.constants.len()],
            variables: vec![None; map.names.len()],
            blanks: Vec::new(),
            has_warned: vec![false; map.steps.len() + 1],
            map,
        }
    }

    /// The variable that takes a field's value, if the map uses it.
    pub fn variable(&self, field: &str) -> Option<Var> {
        let name = variable_name(field);
        self.map.inputs.iter().copied().find(|var| self.map.names[var.0 as usize] == name)
    }

    /// A fault if the map reads a variable that it doesn't bind and that none of the `fields` is.
    pub fn check_fields(&self, fields: &[String]) -> Result<(), Fault> {
        let known: Vec<String> = fields.iter().map(|field| variable_name(field)).collect();
        let mut needed = self.map.needed.iter().map(|var| &self.map.names[var.0 as usize]);
        match needed.find(|name| !known.contains(name)) {
            Some(name) => Err(Fault::new(format!("the map reads ?{}, which is no field", brief(name)))
                .help(format!("the fields are {}", listed(&known)))),
            None => Ok(()),
        }
    }

    pub fn begin_batch(&mut self) {
        self.constants.fill(None);
    }

    /// Makes the triples of `row`, whose values are in [`Mapper::fields`].
    pub fn read(&mut self, row: &Row, time: Time, out: &mut Builder<'_, '_>) -> Result<(), Fault> {
        let mut solutions = std::mem::take(&mut self.solutions);
        self.made_bytes = 0;
        self.start(row, &mut solutions)?;
        if self.map.is_volatile {
            out.scratch.clear();
            cells::write_time(if time == Time::NONE { Time::now() } else { time }, "", &mut out.scratch);
            let now = Value::Term(Term::from_canonical(&out.scratch));
            for solution in &mut solutions {
                solution[NOW.0 as usize] = now.clone();
            }
        }
        for step in 0..self.steps.len() {
            self.take_step(step, &mut solutions, out.context)?;
        }
        if solutions.len() * self.map.template.len() > MOST_VALUES {
            return Err(too_large("triples", MOST_VALUES));
        }
        for solution in &solutions {
            self.fill_template(solution, time, out);
            if !out.check_growth() {
                break;
            }
        }
        self.solutions = solutions;
        Ok(())
    }

    /// Binds the fields. Members of one array take turns, and members of different arrays meet in every way.
    fn start(&mut self, row: &Row, solutions: &mut Vec<Solution>) -> Result<(), Fault> {
        solutions.resize_with(1, Vec::new);
        solutions[0].clear();
        solutions[0].resize(self.map.names.len(), Value::Unbound);
        if self.fields.iter().all(|field| field.member == 0) {
            for field in self.fields.drain(..) {
                solutions[0][field.var.0 as usize] = field.value;
            }
            return Ok(());
        }
        let mut tree: Vec<Branch<'_>> = (0..=row.members.len()).map(|_| Branch::default()).collect();
        for field in &self.fields {
            tree[field.member].fields.push(field);
        }
        // A member comes after its parent, so going backwards finds each complete.
        for (index, member) in row.members.iter().enumerate().rev() {
            if !tree[index + 1].fields.is_empty() || !tree[index + 1].children.is_empty() {
                tree[member.parent].children.push((member.array, index + 1));
            }
        }
        *solutions = bind(&tree, 0, std::mem::take(solutions))?;
        Ok(())
    }

    fn take_step(
        &mut self,
        index: usize,
        solutions: &mut Vec<Solution>,
        context: &mut Context<'_>,
    ) -> Result<(), Fault> {
        let map = &self.map;
        let has_warned = &mut self.has_warned[index];
        // An error from a field that is empty is to be expected, and any other is most likely a mistake in the map.
        let mut report = |expression: &Compiled, solution: &Solution, outcome: &str, context: &mut Context<'_>| {
            if !*has_warned
                && map.needed.iter().all(|var| solution[var.0 as usize].is_bound())
                && let Some(cause) = expression.explain_error(solution)
            {
                *has_warned = true;
                context.warn(format!("in the map, {cause}; {outcome}, here and in other such rows"));
            }
        };
        // Solutions are new at the start and after `VALUES`.
        if map.is_volatile && self.steps[..index].last().is_none_or(|last| matches!(last, Step::Values(..))) {
            for solution in solutions.iter_mut() {
                solution[SEED.0 as usize] = Value::Integer(fastrand::i64(..));
            }
        }
        match &self.steps[index] {
            Step::Filter(condition) => solutions.retain(|solution| {
                let truth = condition.truth(solution);
                if truth.is_none() {
                    report(condition, solution, "the FILTER fails", context);
                }
                truth == Some(true)
            }),
            Step::Bind(var, expression) => {
                for solution in solutions {
                    let value = expression.value(solution);
                    match &value {
                        Some(Value::Term(term)) => self.made_bytes += term.as_bytes().len(),
                        Some(_) => {}
                        None => report(expression, solution, "the variable stays unbound", context),
                    }
                    if self.made_bytes > context.options.max_line.0 {
                        return Err(
                            too_large("of values", context.options.max_line).help("raise it with --max-line-size")
                        );
                    }
                    solution[var.0 as usize] = value.unwrap_or_default();
                }
            }
            Step::Values(vars, rows) => {
                for solution in std::mem::take(solutions) {
                    let agrees = |(var, value): (&Var, &Value)| {
                        let own = &solution[var.0 as usize];
                        !own.is_bound() || !value.is_bound() || own == value
                    };
                    for row in rows.iter().filter(|row| vars.iter().zip(*row).all(agrees)) {
                        let mut joined = solution.clone();
                        for (var, value) in vars.iter().zip(row).filter(|(_, value)| value.is_bound()) {
                            joined[var.0 as usize] = value.clone();
                        }
                        solutions.push(joined);
                        check_count(solutions)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// As in any `CONSTRUCT`, a triple with an unbound variable, or with a literal out of place, is left out.
    fn fill_template(&mut self, solution: &Solution, time: Time, out: &mut Builder<'_, '_>) {
        self.variables.fill(None);
        self.blanks.clear();
        let map = self.map.clone();
        for triple in &map.template {
            let first_byte = |slot: &Slot| match slot {
                Slot::Blank(_) => Some(b'_'),
                Slot::Constant(index) => Some(map.constants[*index].as_bytes()[0]),
                Slot::Variable(var) => match &solution[var.0 as usize] {
                    Value::Unbound => None,
                    Value::Integer(_) => Some(b'"'),
                    Value::Term(term) => Some(term.as_bytes()[0]),
                },
            };
            match triple.each_ref().map(first_byte) {
                [Some(b'<' | b'_'), Some(b'<'), Some(_)] => {
                    let numbers = triple.each_ref().map(|slot| self.number(slot, solution, out));
                    out.push(time, Op::Insert, numbers);
                }
                [Some(_), Some(_), Some(_)] if !std::mem::replace(&mut self.has_warned[map.steps.len()], true) => {
                    out.context.warn(
                        "the map has a literal for a subject or a predicate, so that triple is left out; list the field \
                         in --iris (?iris=), or make an IRI of it with BIND",
                    );
                }
                _ => {}
            }
        }
    }

    #[inline]
    fn number(&mut self, slot: &Slot, solution: &Solution, out: &mut Builder<'_, '_>) -> u32 {
        match *slot {
            Slot::Constant(index) => {
                *self.constants[index].get_or_insert_with(|| out.interner.intern(self.map.constants[index].as_bytes()))
            }
            Slot::Variable(var) => {
                *self.variables[var.0 as usize].get_or_insert_with(|| match &solution[var.0 as usize] {
                    Value::Term(term) => cells::intern(term.as_bytes(), &mut out.interner),
                    Value::Integer(number) => {
                        out.scratch.clear();
                        cells::write_literal(
                            itoa::Buffer::new().format(*number),
                            Spelling::JsonBare,
                            false,
                            &mut out.scratch,
                        );
                        out.interner.intern_unshared(&out.scratch)
                    }
                    Value::Unbound => unreachable!("a triple with an unbound variable is left out"),
                })
            }
            Slot::Blank(label) => match self.blanks.iter().find(|(known, _)| *known == label) {
                Some(&(_, number)) => number,
                None => {
                    let number = out.fresh_blank();
                    self.blanks.push((label, number));
                    number
                }
            },
        }
    }
}

/// What the map uses of one member of an array, or of the row itself.
#[derive(Default)]
struct Branch<'f> {
    fields: Vec<&'f Field>,
    /// The members inside it, from the last to the first: each one's array, and its own number.
    children: Vec<(usize, usize)>,
}

/// Extends each of the `solutions` with the fields of `member`, in every way.
fn bind(tree: &[Branch<'_>], member: usize, mut solutions: Vec<Solution>) -> Result<Vec<Solution>, Fault> {
    for solution in &mut solutions {
        for field in &tree[member].fields {
            solution[field.var.0 as usize] = field.value.clone();
        }
    }
    for array in tree[member].children.chunk_by(|(one, _), (other, _)| one == other).rev() {
        let mut extended = Vec::new();
        for &(_, child) in array.iter().rev() {
            extended.extend(bind(tree, child, solutions.clone())?);
            check_count(&extended)?;
        }
        solutions = extended;
    }
    Ok(solutions)
}

fn check_count(solutions: &[Solution]) -> Result<(), Fault> {
    let most = MOST_VALUES.min(MOST_CELLS / solutions.first().map_or(1, Vec::len));
    if solutions.len() > most { Err(too_large("solutions", most)) } else { Ok(()) }
}
