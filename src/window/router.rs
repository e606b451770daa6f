//! Takes each change of a window or static graph to the scans that it concerns.
//!
//! A *view* is a graph as the query sees it: the default graph, a named window or a named graph. It is
//! the union of some stores, as a set, so a triple is in it while any of them has the triple.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use smallvec::SmallVec;

use super::IdTriple;
use super::round::{Action, Cause, RoundBuilder};
use super::store::{Life, Store};
use crate::automaton::Label;
use crate::path::{Edge, End, Method, PathSpec, Start};
use crate::plan::{Path, Plan, Scan, Scope};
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
    /// Each path, and its matcher for this view.
    paths: Vec<(usize, u32)>,
    /// Scans of graphs.
    names: Vec<usize>,
}

/// How triples become one path's edges.
#[derive(Default)]
struct Alphabet {
    /// Sorted by predicate.
    labels: Vec<(TermId, SmallVec<[Label; 2]>)>,
    other_labels: SmallVec<[Label; 2]>,
    counts_vertices: bool,
    takes_refreshes: bool,
}

pub(super) struct Router {
    plan: Arc<Plan>,
    pub round: RoundBuilder,
    /// By path; `None` for those that no engine runs.
    pub specs: Vec<Option<PathSpec>>,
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
        let round = RoundBuilder::new(only_closes && plan.is_stepped() && !plan.has_fresh_values());
        // Reports stop when the windows are empty, and knowing that exactly takes every triple.
        let mut predicates = (!only_closes).then(HashSet::new);
        let (mut specs, mut alphabets, mut stamps) = (vec![None; plan.paths.len()], Vec::new(), Vec::new());
        alphabets.resize_with(plan.paths.len(), Alphabet::default);
        for &index in &plan.read_scans {
            let wanted = match &plan.scans[index] {
                Scan::Graphs(_) => Some(&[][..]),
                Scan::Triples(_, terms) => terms[1].as_ref().map(std::slice::from_ref),
                Scan::Stamps(terms) => {
                    stamps.push((index, pin(terms, ids)));
                    terms[1].as_ref().map(std::slice::from_ref)
                }
                &Scan::Path(path) => {
                    (specs[path], alphabets[path]) = (spec(&plan.paths[path], ids), alphabet(&plan.paths[path], ids));
                    let wants_all = alphabets[path].counts_vertices || !alphabets[path].other_labels.is_empty();
                    (!wants_all).then_some(&plan.paths[path].automaton.predicates[..])
                }
            };
            predicates = predicates.zip(wanted).map(|(mut all, more)| {
                all.extend(more.iter().cloned());
                all
            });
        }
        let (views, view_of, vacant_views) = Default::default();
        let mut router = Router { plan, round, specs, alphabets, views, view_of, vacant_views, stamps, predicates };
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
        self.round.begin(clock, Cause::Arrival, true);
        self.join(store, [is_default.then_some(Identity::Default), named.map(Identity::Graph)], ids)
    }

    fn join(&mut self, store: usize, identities: [Option<Identity>; 2], ids: &mut Ids) -> Vec<usize> {
        let views: Vec<usize> =
            identities.into_iter().flatten().filter_map(|identity| self.view(identity, ids)).collect();
        views.iter().for_each(|&view| self.views[view].stores.push(store));
        views
    }

    /// Forgets a static graph, whose triples have all been removed.
    pub fn remove_graph(&mut self, store: usize, views: &[usize], ids: &mut Ids, clock: Time) {
        self.round.begin(clock, Cause::Arrival, false);
        for &index in views {
            let view = &mut self.views[index];
            view.stores.retain(|&other| other != store);
            if index != DEFAULT_VIEW {
                self.view_of.remove(&view.identity);
                self.vacant_views.push(index);
                view.paths.drain(..).for_each(|(_, matcher)| self.round.update(matcher, Action::Close));
                view.names.iter().for_each(|&scan| self.round.matched(scan, view.name_cells(), Time::NONE, false));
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
        let (stores, triples, paths, names) = Default::default();
        let mut view = View { identity, name: TermId::NONE, stores, triples, paths, names };
        for &scan in &self.plan.read_scans {
            match &self.plan.scans[scan] {
                Scan::Triples(scope, terms) if self.covers(scope, &view) => view.triples.push((scan, pin(terms, ids))),
                Scan::Graphs(scope) if self.covers(scope, &view) => view.names.push(scan),
                &Scan::Path(path) if self.covers(&self.plan.paths[path].scope, &view) => {
                    view.paths.push((path, (index * self.plan.paths.len() + path) as u32));
                }
                _ => {}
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
        view.names.iter().for_each(|&scan| self.round.matched(scan, view.name_cells(), Time::NONE, true));
        view.open_matchers(&mut self.round);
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
        let fits = |terms: &[Option<TermId>; 3]| {
            terms.iter().zip(triple).all(|(wanted, id)| wanted.is_none_or(|wanted| wanted == id))
        };
        let round = &mut self.round;
        for &(scan, _) in self.stamps.iter().filter(|scan| store < self.plan.windows.len() && fits(&scan.1)) {
            let (old, new) = match change {
                Change::Insert(life) => (None, Some(life)),
                Change::Refresh(old, new) => (Some(old), Some(new)),
                Change::Remove(life, _) => (Some(life), None),
            };
            round.begin(clock, cause, adds);
            for (life, added) in [(old, false), (new, true)] {
                life.into_iter()
                    .for_each(|life| round.matched(scan, [subject, predicate, object, TermId::NONE], life.time, added));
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
                for &(scan, _) in view.triples.iter().filter(|scan| fits(&scan.1)) {
                    round.begin(clock, cause, adds);
                    round.matched(scan, [subject, predicate, object, view.name], Time::NONE, adds);
                }
            }
            for &(path, matcher) in &view.paths {
                self.alphabets[path].actions(triple, change, |action| {
                    round.begin(clock, cause, adds);
                    round.update(matcher, action);
                });
            }
        }
    }

    pub fn dump(&mut self, enough: usize, clock: Time) {
        self.round.begin(clock, Cause::Arrival, true);
        self.views
            .iter()
            .flat_map(|view| &view.paths)
            .for_each(|&(_, matcher)| self.round.update(matcher, Action::Dump(enough)));
    }

    pub fn rebuild(&mut self, stores: &[Store], clock: Time) {
        self.round.begin(clock, Cause::Arrival, true);
        for view in self.views.iter().filter(|view| !view.paths.is_empty()) {
            view.open_matchers(&mut self.round);
            for (count, (triple, life, _)) in union(stores, &view.stores).enumerate() {
                for &(path, matcher) in &view.paths {
                    self.alphabets[path]
                        .actions(triple, Change::Insert(life), |action| self.round.update(matcher, action));
                    if count.is_multiple_of(64) {
                        self.round.update(matcher, Action::Discard);
                    }
                }
            }
        }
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
        self.triples.len() + self.paths.len() + self.names.len() > 0
    }

    fn name_cells(&self) -> [TermId; 4] {
        [TermId::NONE, TermId::NONE, TermId::NONE, self.name]
    }

    fn open_matchers(&self, round: &mut RoundBuilder) {
        self.paths
            .iter()
            .for_each(|&(path, matcher)| round.update(matcher, Action::Open { path: path as u32, graph: self.name }));
    }
}

impl Alphabet {
    #[inline]
    fn actions(&self, [subject, predicate, object]: IdTriple, change: Change, mut act: impl FnMut(Action)) {
        match change {
            Change::Refresh(..) if !self.takes_refreshes => return,
            Change::Insert(_) if self.counts_vertices => act(Action::Vertices([subject, object], true)),
            Change::Remove(..) if self.counts_vertices => act(Action::Vertices([subject, object], false)),
            _ => {}
        }
        let known = self.labels.binary_search_by_key(&predicate, |entry| entry.0);
        for &label in known.map_or(&self.other_labels, |at| &self.labels[at].1) {
            let edge = Edge::crossing(subject, label, object);
            act(match change {
                Change::Insert(life) => Action::Insert(edge, life.until),
                Change::Refresh(_, life) => Action::Refresh(edge, life.until),
                Change::Remove(..) => Action::Remove(edge),
            });
        }
    }
}

fn pin(terms: &[Option<Term>; 3], ids: &mut Ids) -> [Option<TermId>; 3] {
    terms.each_ref().map(|term| term.as_ref().map(|term| ids.pin(term)))
}

fn spec(path: &Path, ids: &mut Ids) -> Option<PathSpec> {
    let start = match &path.start {
        Start::Any => Start::Any,
        Start::Constant(term) => Start::Constant(ids.pin(term)),
        Start::Among(terms) => Start::Among(terms.iter().map(|term| ids.pin(term)).collect()),
    };
    let end = match &path.end {
        End::Any => End::Any,
        End::Constant(term) => End::Constant(ids.pin(term)),
        End::AtStart => End::AtStart,
    };
    Some(PathSpec { dfa: path.automaton.dfa.clone(), method: path.method.clone()?, simple: path.simple, start, end })
}

fn alphabet(path: &Path, ids: &mut Ids) -> Alphabet {
    let labels = |index| path.automaton.labels(index).collect();
    let predicates = path.automaton.predicates.iter().enumerate();
    let mut known: Vec<_> = predicates.map(|(index, term)| (ids.pin(term), labels(Some(index)))).collect();
    known.sort_unstable_by_key(|entry| entry.0);
    Alphabet {
        labels: known,
        other_labels: labels(None),
        counts_vertices: path.counts_vertices(),
        takes_refreshes: matches!(path.method, Some(Method::Tree)),
    }
}
