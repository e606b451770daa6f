//! A plan as text for people, and its automata as Graphviz.

use std::fmt::{self, Write};

use super::{Answer, Expr, Keeps, Op, Operator, OrderKey, Path, Plan, Position, Roots, Scan, Scope, Var};
use crate::automaton::{Containment, SimpleClass};
use crate::path::Method;
use crate::syntax::Report;
use crate::term::Term;
use crate::time::Span;

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = &self.header;
        let what = match header.report {
            Report::Changes if header.implicit_windows => "every change, but for removals by expiry",
            Report::Changes => "every change",
            Report::RStream => "the whole answer",
            Report::IStream => "the rows gained",
            Report::DStream => "the rows lost",
        };
        let when = match header.every {
            _ if header.report == Report::Changes => String::new(),
            Some(every) => format!(", every {}", Span(every)),
            None if self.is_stepped() => ", at each window close".into(),
            None => ", whenever the answer has changed".into(),
        };
        let name = header.name.as_deref().map_or("(no name)".into(), |name| self.iri(name));
        writeln!(f, "Query {name}: reports {what}{when}\n\nWindows")?;
        for window in &self.windows {
            let stream = window.stream.as_deref().map_or("every stream".into(), |stream| self.iri(stream));
            let name = window.name.as_deref().map_or(String::new(), |name| format!(" as {}", self.iri(name)));
            let place = if window.in_default_graph { ", in the default graph" } else { "" };
            writeln!(f, "  {stream} {}{name}{place}", window.extent)?;
        }
        writeln!(f, "\nPlan")?;
        for (index, node) in self.nodes.iter().enumerate() {
            writeln!(f, "  %{index} ({}) = {}", self.vars(&node.columns), self.op(&node.op))?;
        }
        let route = if matches!(self.answer, Answer::Pairs { .. }) { ", straight from the path engine" } else { "" };
        writeln!(f, "  answer ({}){}{route}", self.vars(&self.output), self.order(&self.order))?;
        for index in 0..self.paths.len() {
            self.write_path(f, index)?;
        }
        self.warnings.iter().try_for_each(|warning| writeln!(f, "\nWarning: {warning}"))
    }
}

impl Plan {
    /// The automata, in Graphviz's language.
    pub fn dot(&self) -> String {
        let quote = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"");
        let mut dot = String::from("digraph pathstream {\n  rankdir=LR;\n");
        for (index, path) in self.paths.iter().enumerate() {
            let dfa = &path.automaton.dfa;
            let _ = writeln!(dot, "  subgraph cluster_{index} {{\n    label=\"{}\";", quote(&self.pattern(path)));
            let _ = writeln!(dot, "    start{index} [shape=point];\n    start{index} -> p{index}s0;");
            for state in dfa.states() {
                let shape = if dfa.is_final(state) { "doublecircle" } else { "circle" };
                let _ = writeln!(dot, "    p{index}s{0} [label=\"{0}\", shape={shape}];", state.0);
            }
            for (from, to, label) in path.automaton.arrows(&self.prefixes) {
                let _ = writeln!(dot, "    p{index}s{} -> p{index}s{} [label=\"{}\"];", from.0, to.0, quote(&label));
            }
            dot.push_str("  }\n");
        }
        dot + "}\n"
    }

    /// A path between its ends, as a query would write it.
    pub fn pattern(&self, path: &Path) -> String {
        let [subject, object] = path.ends.each_ref().map(|end| self.position(end));
        format!("{subject} {} {object}", path.text)
    }

    /// Where the roots of the path at `index` come from, and what its index keeps; `None` if no engine runs it.
    pub fn roots_and_index(&self, index: usize) -> Option<(String, String)> {
        let roots = self.nodes.iter().find_map(|node| match &node.op {
            Op::Path { path, roots, .. } if *path == index => Some(roots),
            _ => None,
        })?;
        let path = &self.paths[index];
        let [start, end] = [path.start(), path.end()].map(|end| self.position(end));
        let origin = match roots {
            _ if path.keeps == Keeps::Cycles => "none are needed".into(),
            Roots::All => format!("every vertex, as {start}"),
            Roots::Constant(_) => format!("the constant {start}"),
            Roots::Listed(terms) => format!("the {} listed for {start}", terms.len()),
            Roots::Rows(rows) => format!("the values of {start} in %{rows}, as they come and go"),
            Roots::EitherEnd { start: starts, end: ends } => {
                format!("the values of {start} in %{starts} or those of {end} in %{ends}, whichever are fewer")
            }
            Roots::Probes(rows) => {
                format!(
                    "the values of {start} or of {end} in %{rows}, whichever are fewer; only the pairs in %{rows} are tested"
                )
            }
        };
        let kept = match path.keeps {
            Keeps::Pairs if path.order.is_some() => "for each root, the vertices that it reaches and how early",
            Keeps::Ends if path.order.is_some() => "for each vertex, how early any root reaches it",
            Keeps::Pairs => "for each vertex, the roots that reach it",
            Keeps::Ends => "for each vertex, whether any root reaches it, in one bit",
            Keeps::Rings => "the graph, and one ring for each vertex that is on any",
            Keeps::Cycles => "the strongly connected components, in memory linear in the window",
        };
        Some((origin, kept.into()))
    }

    fn position(&self, position: &Position) -> String {
        match position {
            Position::Var(var) => self.vars(&[*var]),
            Position::Term(term) => self.prefixes.shorten(term),
        }
    }

    fn write_path(&self, f: &mut fmt::Formatter<'_>, index: usize) -> fmt::Result {
        let path = &self.paths[index];
        writeln!(f, "\nPath {}", self.pattern(path))?;
        writeln!(f, "  engine: {}", path.engine())?;
        if let Some((roots, kept)) = self.roots_and_index(index) {
            writeln!(f, "  roots: {roots}\n  keeps: {kept}")?;
        }
        let dfa = &path.automaton.dfa;
        let finals: Vec<String> = dfa.finals().map(|state| state.0.to_string()).collect();
        let direction = if path.reversed { ", run backwards from the object" } else { "" };
        writeln!(f, "  minimal DFA{direction}: {} states, start 0, final {}", dfa.states().len(), finals.join(" "))?;
        for (from, to, label) in path.automaton.arrows(&self.prefixes) {
            writeln!(f, "    {} -> {}  on {label}", from.0, to.0)?;
        }
        if let Some(order) = path.time_order() {
            writeln!(
                f,
                "  order: from the subject to the object, the times {}",
                if order.strict { "rise" } else { "never fall" }
            )?;
        }
        if let Some(Method::Rings | Method::OrderedSimple | Method::WithRings(_)) =
            path.execution.as_ref().map(|run| &run.program.method)
            && path.simple
        {
            return writeln!(
                f,
                "  simple paths: searched for one by one; the cost can be exponential, and --simple-budget bounds it"
            );
        }
        let Containment { class, conflict, .. } = Containment::new(dfa);
        let verdict = match class {
            SimpleClass::ConflictFree => "conflict-free: they cost no more than arbitrary paths",
            SimpleClass::CycleConflicts => {
                "conflicts only where a walk ends at its root: those pairs are left out, at no cost"
            }
            SimpleClass::RootConflicts => "conflicts only at the root: polynomial, as walks need only avoid their root",
            SimpleClass::BoundedConflicts => "bounded conflicts: polynomial, by enumerating a prefix and a suffix",
            SimpleClass::General => "general conflicts: the cost can be exponential",
        };
        let example = conflict.map_or(String::new(), |(s, t)| format!(" (state {} conflicts with state {})", s.0, t.0));
        writeln!(f, "  simple paths{}: {verdict}{example}", if path.simple { "" } else { ", if asked for" })
    }

    fn iri(&self, name: &str) -> String {
        if name.contains(':') { self.prefixes.shorten_iri(name) } else { name.to_owned() }
    }

    fn vars(&self, vars: &[Var]) -> String {
        let show = |&var: &Var| format!("?{}", self.name(var));
        vars.iter().map(show).collect::<Vec<_>>().join(" ")
    }

    fn order(&self, order: &[OrderKey]) -> String {
        let key =
            |key: &OrderKey| format!(" {}{}", self.vars(&[key.var]), if key.descending { " descending" } else { "" });
        if order.is_empty() {
            String::new()
        } else {
            format!(" ordered by{}", order.iter().map(key).collect::<String>())
        }
    }

    fn expr(&self, expr: &Expr) -> String {
        match expr {
            Expr::Constant(value) => value.term().map_or("UNDEF".into(), |term| self.prefixes.shorten(&term)),
            Expr::Var(var) => self.vars(&[*var]),
            Expr::Apply(Operator::And, only) if only.len() == 1 => self.expr(&only[0]),
            Expr::Apply(operator, arguments) => {
                let name = match operator {
                    Operator::Function(function) => function.to_string(),
                    other => format!("{other:?}"),
                };
                format!(
                    "{name}({})",
                    arguments.iter().map(|argument| self.expr(argument)).collect::<Vec<_>>().join(", ")
                )
            }
        }
    }

    fn scope(&self, scope: &Scope) -> String {
        match scope {
            Scope::Default => String::new(),
            Scope::Graph(None) => " in each graph".into(),
            Scope::Graph(Some(name)) => format!(" in graph {}", self.prefixes.shorten(name)),
            Scope::Window(None) => " in each window".into(),
            Scope::Window(Some(index)) => {
                let window = &self.windows[*index];
                format!(
                    " in window {}",
                    window.name.as_ref().or(window.stream.as_ref()).map_or("*".into(), |name| self.iri(name))
                )
            }
        }
    }

    fn op(&self, op: &Op) -> String {
        let nodes = |inputs: &[usize]| inputs.iter().map(|input| format!("%{input}")).collect::<Vec<_>>().join(" ");
        let clause = |word: &str, text: String| if text.is_empty() { text } else { format!(" {word} {text}") };
        match op {
            Op::Scan { scan, cells } => {
                let triple = |terms: &[Option<Term>; 3]| {
                    let cell = |at: usize| {
                        terms[at]
                            .as_ref()
                            .map_or_else(|| self.vars(cells[at].as_slice()), |term| self.prefixes.shorten(term))
                    };
                    [0, 1, 2].map(cell).join(" ")
                };
                match &self.scans[*scan] {
                    Scan::Triples(scope, terms) => format!("triples {}{}", triple(terms), self.scope(scope)),
                    Scan::Arrivals(scope, terms) => format!("arrivals of {}{}", triple(terms), self.scope(scope)),
                    Scan::Graphs(scope) => format!("one row{}", self.scope(scope)),
                    Scan::Stamps(terms) => format!("times of {}", triple(terms)),
                }
            }
            Op::Path { path, roots, edges } => {
                let path = &self.paths[*path];
                let edges = edges.iter().map(|input| {
                    format!("{} from %{}", self.prefixes.shorten(&self.edges[input.edge].name), input.node)
                });
                format!(
                    "path {}{}{}{}",
                    self.pattern(path),
                    self.scope(&path.scope),
                    clause("given", nodes(&roots.inputs())),
                    clause("with", edges.collect::<Vec<_>>().join(", "))
                )
            }
            Op::Sustained { input, length } => format!("the rows of %{input} that have held for {}", Span(*length)),
            Op::Leaders { input, key, ranking } => {
                let which = if ranking.largest_first { "most" } else { "fewest" };
                format!("the {} values of {} with the {which} rows in %{input}", ranking.limit, self.vars(&[*key]))
            }
            Op::Values { rows, .. } => format!("values, {} row(s)", rows.len()),
            Op::Join { inputs, keys, loose } if keys.is_empty() && loose.is_empty() => {
                format!("cross product {}", nodes(inputs))
            }
            Op::Join { inputs, keys, loose } => {
                format!(
                    "join {}{}{}",
                    nodes(inputs),
                    clause("on", self.vars(keys)),
                    clause("agreeing where bound on", self.vars(loose))
                )
            }
            Op::Filter { input, condition } => format!("filter %{input} by {}", self.expr(condition)),
            Op::Map { input, computed } => {
                let binds = computed.iter().map(|(var, expr)| format!("{} = {}", self.vars(&[*var]), self.expr(expr)));
                format!("project %{input}{}", clause("with", binds.collect::<Vec<_>>().join(", ")))
            }
            Op::Fresh { input, .. } => format!("%{input} with a seed and a time for each row"),
            Op::Union { added, subtracted } => format!("union {}{}", nodes(added), clause("less", nodes(subtracted))),
            Op::Distinct { input } => format!("distinct %{input}"),
            Op::Group { input, keys, aggregates, .. } => {
                let calls = aggregates.iter().map(|aggregate| {
                    let argument = aggregate.argument.map_or("*".into(), |var| self.vars(&[var]));
                    format!("{}({}{argument})", aggregate.function, if aggregate.distinct { "DISTINCT " } else { "" })
                });
                format!(
                    "group %{input}{}{}",
                    clause("by", self.vars(keys)),
                    clause("with", calls.collect::<Vec<_>>().join(", "))
                )
            }
            Op::Top { input, partition, order, limit } => {
                format!("top {limit} of %{input}{}{}", self.order(order), clause("for each", self.vars(partition)))
            }
        }
    }
}
