//! Takes each change of a window or static graph to the scans that it concerns.
//!
//! A *view* is a graph as the query sees it: the default graph, a named window or a named graph. It is
//! the union of some stores, as a set, so a triple is in it while any of them has the triple.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use smallvec::SmallVec;

use super::IdTriple;
use super::round::{Action, Cause, Pace, Round, RoundBuilder, Update};
use super::store::{Life, Store};
use crate::automaton::Label;
use crate::path::{Edge, Method};
use crate::plan::{Execution, Path, Plan, Scan, Scope};
use crate::syntax::Report;
use crate::term::{Ids, Term, TermId};
use crate::time::Time;

const DEFAULT_VIEW: usize = 0;

#[derive(Clone, Copy)]
pub(super) enum Change {
    Insert(Life),
    /// The life before and after.
    Refresh(Life, Life),
    Remove(Life, Cause),
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Identity {
    Default,
    /// The windows that have the same name as the one at this index.
    Window(usize),
    Graph(Term),
}

struct View {
    identity: Identity,
    name: TermId,
    stores: Vec<usize>,
    /// Scans of triples, each with the terms that it asks for.
    triples: Vec<(usize, [Option<TermId>; 3])>,
    /// The same for scans of arrivals.
    arrivals: Vec<(usize, [Option<TermId>; 3])>,
    /// Each path, and its matcher for this view.
    paths: Vec<(usize, u32)>,
    /// Scans of graphs.
    names: Vec<usize>,
}

/// How triples become one path's edges.
#[derive(Default)]
struct Alphabet {
    stratum: usize,
    /// Sorted by predicate.
    labels: Vec<(TermId, SmallVec<[Label; 2]>)>,
    other_labels: SmallVec<[Label; 2]>,
    counts_vertices: bool,
    takes_refreshes: bool,
    /// Whether its edges are arrivals rather than triples.
    is_ordered: bool,
}

pub(super) struct Router {
    plan: Arc<Plan>,
    pub round: RoundBuilder,
    /// By path.
    alphabets: Vec<Alphabet>,
    views: Vec<View>,
    view_of: HashMap<Identity, usize>,
    vacant_views: Vec<usize>,
    stamps: Vec<(usize, [Option<TermId>; 3])>,
    /// The predicates that some scan can match, unless it is all of them.
    predicates: Option<HashSet<Term>>,
}

impl Router {
    pub fn new(plan: Arc<Plan>, ids: &mut Ids) -> Router {
        let only_closes = plan.header.report != Report::Changes;
        let pace = match only_closes && plan.is_stepped() && !plan.has_fresh_values() {
            _ if plan.is_lockstep() => Pace::Lockstep,
            true => Pace::Coarse,
            false => Pace::Usual,
        };
        // Reports stop when the windows are empty, and knowing that exactly takes every triple.
        let mut wants_all = only_closes;
        let mut predicates = HashSet::new();
        let mut stamps = Vec::new();
        for &index in &plan.read_scans {
            let (Scan::Triples(_, terms) | Scan::Arrivals(_, terms) | Scan::Stamps(terms)) = &plan.scans[index] else {
                continue;
            };
            wants_all |= terms[1].is_none();
            predicates.extend(terms[1].clone());
            if let Scan::Stamps(_) = plan.scans[index] {
                stamps.push((index, pin(terms, ids)));
            }
        }
        let mut alphabets = Vec::new();
        for path in &plan.paths {
            let Some(execution) = &path.execution else {
                alphabets.push(Alphabet::default());
                continue;
            };
            let alphabet = Alphabet::new(path, execution, ids);
            wants_all |= alphabet.counts_vertices || !alphabet.other_labels.is_empty();
            predicates.extend(alphabet.labels.iter().map(|&(predicate, _)| ids.term(predicate).clone()));
            alphabets.push(alphabet);
        }
        let mut router = Router {
            round: RoundBuilder::new(plan.strata(), pace),
            plan,
            alphabets,
            views: Vec::new(),
            view_of: HashMap::new(),
            vacant_views: Vec::new(),
            stamps,
            predicates: (!wants_all).then_some(predicates),
        };
        router.view(Identity::Default, ids);
        router
    }

    pub fn wants(&self, predicate: &Term) -> bool {
        self.predicates.as_ref().is_none_or(|wanted| wanted.contains(predicate))
    }

    /// Returns the views that the window at `index` is part of.
    pub fn add_window(&mut self, index: usize, ids: &mut Ids) -> Vec<usize> {
        let (windows, window) = (&self.plan.windows, &self.plan.windows[index]);
        let namesake = windows.iter().position(|other| other.name.is_some() && other.name == window.name);
        let identities =
            [window.in_default_graph.then_some(Identity::Default), Some(Identity::Window(namesake.unwrap_or(index)))];
        self.join(index, identities, ids)
    }

    /// Returns the views that a static graph is part of, which may be none.
    pub fn add_graph(&mut self, store: usize, name: &Option<Term>, ids: &mut Ids, clock: Time) -> Vec<usize> {
        let is_default = name.as_ref().map_or(self.plan.from.is_empty(), |name| self.plan.from.contains(name));
        let named =
            name.clone().filter(|name| self.plan.from_named.as_ref().is_none_or(|listed| listed.contains(name)));
        self.round.begin(clock, Cause::Arrival);
        self.join(store, [is_default.then_some(Identity::Default), named.map(Identity::Graph)], ids)
    }

    fn join(&mut self, store: usize, identities: [Option<Identity>; 2], ids: &mut Ids) -> Vec<usize> {
        let views: Vec<usize> =
            identities.into_iter().flatten().filter_map(|identity| self.view(identity, ids)).collect();
        for &view in &views {
            self.views[view].stores.push(store);
        }
        views
    }

    /// Forgets a static graph, whose triples have all been removed.
    pub fn remove_graph(&mut self, store: usize, views: &[usize], ids: &mut Ids, clock: Time) {
        self.round.begin(clock, Cause::Arrival);
        for &index in views {
            let view = &mut self.views[index];
            view.stores.retain(|&other| other != store);
            if index != DEFAULT_VIEW {
                self.view_of.remove(&view.identity);
                self.vacant_views.push(index);
                for (path, matcher) in view.paths.drain(..) {
                    self.round.update(self.alphabets[path].stratum, matcher, Action::Close);
                }
                for &scan in &view.names {
                    self.round.matched(scan, view.name_cells(), Time::NONE, false);
                }
                ids.release(view.name);
            }
        }
    }

    /// The view of this identity, opened if need be; `None` if no scan reads it.
    fn view(&mut self, identity: Identity, ids: &mut Ids) -> Option<usize> {
        if let Some(&index) = self.view_of.get(&identity) {
            return self.views[index].is_read().then_some(index);
        }
        let index = self.vacant_views.last().copied().unwrap_or(self.views.len());
        let mut view = View {
            identity,
            name: TermId::NONE,
            stores: Vec::new(),
            triples: Vec::new(),
            arrivals: Vec::new(),
            paths: Vec::new(),
            names: Vec::new(),
        };
        for &scan in &self.plan.read_scans {
            match &self.plan.scans[scan] {
                Scan::Triples(scope, terms) if self.covers(scope, &view) => view.triples.push((scan, pin(terms, ids))),
                Scan::Arrivals(scope, terms) if self.covers(scope, &view) => {
                    view.arrivals.push((scan, pin(terms, ids)))
                }
                Scan::Graphs(scope) if self.covers(scope, &view) => view.names.push(scan),
                _ => {}
            }
        }
        for (number, path) in self.plan.paths.iter().enumerate() {
            if path.execution.is_some() && self.covers(&path.scope, &view) {
                view.paths.push((number, (index * self.plan.paths.len() + number) as u32));
            }
        }
        if !view.is_read() && view.identity != Identity::Default {
            return None;
        }
        let name = match &view.identity {
            Identity::Graph(name) => Some(name.clone()),
            Identity::Window(window) => self.plan.windows[*window].name.as_deref().map(Term::iri),
            _ => None,
        };
        view.name = name.map_or(TermId::NONE, |name| ids.pin(&name));
        for &scan in &view.names {
            self.round.matched(scan, view.name_cells(), Time::NONE, true);
        }
        for &(path, matcher) in &view.paths {
            self.round.update(
                self.alphabets[path].stratum,
                matcher,
                Action::Open { path: path as u32, graph: view.name },
            );
        }
        self.view_of.insert(view.identity.clone(), index);
        match self.vacant_views.pop() {
            Some(_) => self.views[index] = view,
            None => self.views.push(view),
        }
        Some(index)
    }

    fn covers(&self, scope: &Scope, view: &View) -> bool {
        match (scope, &view.identity) {
            (Scope::Default, Identity::Default) => true,
            (Scope::Graph(wanted), Identity::Graph(name)) => wanted.as_ref().is_none_or(|wanted| wanted == name),
            (Scope::Graph(None), Identity::Window(window)) => self.plan.windows[*window].is_named_graph,
            (Scope::Window(None), Identity::Window(window)) => self.plan.windows[*window].name.is_some(),
            (Scope::Window(Some(wanted)), Identity::Window(window)) => wanted == window,
            _ => false,
        }
    }

    /// For each graph in `scope`, its name and its stores.
    pub fn graphs_in(&self, scope: &Scope) -> impl Iterator<Item = (TermId, &[usize])> {
        self.views.iter().filter(move |view| self.covers(scope, view)).map(|view| (view.name, &view.stores[..]))
    }

    /// Passes on a change that has just been made to `stores[store]`.
    #[inline]
    pub fn route(&mut self, stores: &[Store], store: usize, triple: IdTriple, change: Change, clock: Time) {
        let (cause, adds) = if let Change::Remove(_, cause) = change { (cause, false) } else { (Cause::Arrival, true) };
        let [subject, predicate, object] = triple;
        let round = &mut self.round;
        for &(scan, _) in self.stamps.iter().filter(|scan| store < self.plan.windows.len() && fits(&scan.1, triple)) {
            let (old, new) = match change {
                Change::Insert(life) => (None, Some(life)),
                Change::Refresh(old, new) => (Some(old), Some(new)),
                Change::Remove(life, _) => (Some(life), None),
            };
            round.begin(clock, cause);
            for (life, added) in [(old, false), (new, true)] {
                if let Some(life) = life {
                    round.matched(scan, [subject, predicate, object, TermId::NONE], life.time, added);
                }
            }
        }
        for view in stores[store].views.iter().map(|&view| &self.views[view]) {
            let is_elsewhere = view.stores.iter().any(|&other| other != store && stores[other].get(triple).is_some());
            let change = match change {
                Change::Insert(life) if is_elsewhere => Change::Refresh(life, life),
                Change::Remove(..) if is_elsewhere => continue,
                change => change,
            };
            if !matches!(change, Change::Refresh(..)) {
                for &(scan, _) in view.triples.iter().filter(|scan| fits(&scan.1, triple)) {
                    round.begin(clock, cause);
                    round.matched(scan, [subject, predicate, object, view.name], Time::NONE, adds);
                }
            }
            for &(path, matcher) in &view.paths {
                let alphabet = &self.alphabets[path];
                alphabet.actions(triple, change, |action| {
                    round.begin(clock, cause);
                    round.update(alphabet.stratum, matcher, action);
                });
            }
        }
    }

    /// Whether a path or a scan needs each arrival of this triple of `store`.
    #[inline]
    pub fn wants_arrivals(&self, store: &Store, triple: IdTriple) -> bool {
        let is_wanted = |view: &View| {
            view.arrivals.iter().any(|(_, terms)| fits(terms, triple))
                || view.paths.iter().any(|&(path, _)| self.alphabets[path].edges(triple).next().is_some())
        };
        self.plan.header.time_order.is_some() && store.views.iter().any(|&view| is_wanted(&self.views[view]))
    }

    /// Passes on that one arrival of a triple in `store` has come, or has gone for some `cause`.
    pub fn route_arrival(&mut self, store: &Store, triple: IdTriple, time: Time, removal: Option<Cause>, clock: Time) {
        let [subject, predicate, object] = triple;
        let cause = removal.unwrap_or(Cause::Arrival);
        for view in store.views.iter().map(|&view| &self.views[view]) {
            for (scan, _) in view.arrivals.iter().filter(|(_, terms)| fits(terms, triple)) {
                self.round.begin(clock, cause);
                self.round.matched(*scan, [subject, predicate, object, TermId::NONE], time, removal.is_none());
            }
            for &(path, matcher) in &view.paths {
                let alphabet = &self.alphabets[path];
                for edge in alphabet.edges(triple) {
                    self.round.begin(clock, cause);
                    let action =
                        if removal.is_none() { Action::Insert(edge, time) } else { Action::Remove(edge, time) };
                    self.round.update(alphabet.stratum, matcher, action);
                }
            }
        }
    }

    /// A round that opens the matchers of a stratum again, and gives them all that the windows hold.
    pub fn rebuild(&mut self, stratum: usize, stores: &[Store]) -> Round {
        let mut updates = Vec::new();
        for view in &self.views {
            for &(path, matcher) in view.paths.iter().filter(|(path, _)| self.alphabets[*path].stratum == stratum) {
                let mut push = |action| updates.push(Update { offset: 0, matcher, action });
                push(Action::Open { path: path as u32, graph: view.name });
                for (triple, life, _) in union(stores, &view.stores) {
                    self.alphabets[path].actions(triple, Change::Insert(life), &mut push);
                }
                for store in view.stores.iter().map(|&store| &stores[store]).filter(|_| self.alphabets[path].is_ordered)
                {
                    for (triple, life) in store.each_arrival() {
                        for edge in self.alphabets[path].edges(triple) {
                            push(Action::Insert(edge, life.time));
                        }
                    }
                }
            }
        }
        self.round.errand(stratum, updates)
    }
}

/// The triples of some stores, each once, with the store that keeps it longest.
pub(super) fn union<'a>(
    stores: &'a [Store],
    members: &'a [usize],
) -> impl Iterator<Item = (IdTriple, Life, &'a Store)> {
    members.iter().flat_map(move |&member| {
        let is_outlasted = move |triple, life: Life| {
            let mut rivals = members.iter().filter(|&&other| other != member);
            rivals.any(|&other| {
                stores[other].get(triple).is_some_and(|rival| (rival.until, other) > (life.until, member))
            })
        };
        let own = stores[member].iter().filter(move |&(triple, life)| !is_outlasted(triple, life));
        own.map(move |(triple, life)| (triple, life, &stores[member]))
    })
}

impl View {
    fn is_read(&self) -> bool {
        self.triples.len() + self.arrivals.len() + self.paths.len() + self.names.len() > 0
    }

    fn name_cells(&self) -> [TermId; 4] {
        [TermId::NONE, TermId::NONE, TermId::NONE, self.name]
    }
}

impl Alphabet {
    fn new(path: &Path, execution: &Execution, ids: &mut Ids) -> Alphabet {
        let labels = |index| path.automaton.labels(index).collect();
        let predicates =
            path.automaton.predicates.iter().enumerate().filter(|&(index, _)| path.automaton.defined[index].is_none());
        let mut known: Vec<_> = predicates.map(|(index, term)| (ids.pin(term), labels(Some(index)))).collect();
        known.sort_unstable_by_key(|&(predicate, _)| predicate);
        Alphabet {
            stratum: execution.stratum,
            labels: known,
            other_labels: labels(None),
            counts_vertices: execution.counts_vertices,
            takes_refreshes: matches!(execution.program.method, Method::Tree),
            is_ordered: path.order.is_some(),
        }
    }

    #[inline]
    fn actions(&self, triple @ [subject, _, object]: IdTriple, change: Change, mut act: impl FnMut(Action)) {
        match change {
            Change::Refresh(..) if !self.takes_refreshes => return,
            Change::Insert(_) if self.counts_vertices => act(Action::Vertices([subject, object], true)),
            Change::Remove(..) if self.counts_vertices => act(Action::Vertices([subject, object], false)),
            _ => {}
        }
        if self.is_ordered {
            return;
        }
        for edge in self.edges(triple) {
            act(match change {
                Change::Insert(life) => Action::Insert(edge, life.until),
                Change::Refresh(_, life) => Action::Refresh(edge, life.until),
                Change::Remove(life, _) => Action::Remove(edge, life.until),
            });
        }
    }

    #[inline]
    fn edges(&self, [subject, predicate, object]: IdTriple) -> impl Iterator<Item = Edge> {
        let known = self.labels.binary_search_by_key(&predicate, |&(known, _)| known);
        let labels = known.map_or(&self.other_labels, |at| &self.labels[at].1);
        labels.iter().map(move |&label| Edge::crossing(subject, label, object))
    }
}

#[inline]
fn fits(terms: &[Option<TermId>; 3], triple: IdTriple) -> bool {
    terms.iter().zip(triple).all(|(wanted, id)| wanted.is_none_or(|wanted| wanted == id))
}

fn pin(terms: &[Option<Term>; 3], ids: &mut Ids) -> [Option<TermId>; 3] {
    terms.each_ref().map(|term| term.as_ref().map(|term| ids.pin(term)))
}
