//! Runs operators that keep their own state, and see each instant whole and in order.

use std::cell::RefCell;
use std::rc::Rc;

use differential_dataflow::AsCollection;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::{Capability, Operator};

use super::render::Bag;
use super::{Change, Shared};
use crate::window::Instant;

pub(super) trait Stateful: 'static {
    /// Takes in all the changes of one instant. They are not consolidated, and may come in any order.
    fn instant(&mut self, instant: Instant, changes: &mut [Change], out: &mut Vec<Change>);

    fn bytes(&self) -> usize;
}

pub(super) fn stateful<'scope>(input: Bag<'scope>, name: &str, logic: impl Stateful, shared: &Shared) -> Bag<'scope> {
    let logic: Rc<RefCell<dyn Stateful>> = Rc::new(RefCell::new(logic));
    let measured = logic.clone();
    shared.gauges.borrow_mut().push(Box::new(move || measured.borrow().bytes()));
    in_order(input, name, logic)
}

fn in_order<'scope>(input: Bag<'scope>, name: &str, logic: Rc<RefCell<dyn Stateful>>) -> Bag<'scope> {
    let (mut waiting, mut out, mut held) = (Vec::<Change>::new(), Vec::new(), None::<Capability<Instant>>);
    let output =
        input.inner.unary_frontier::<CapacityContainerBuilder<Vec<Change>>, _, _, _>(Pipeline, name, |_, _| {
            move |(input, frontier), output| {
                input.for_each(|time, changes| {
                    held =
                        held.take().into_iter().chain(time.retain_least(0)).min_by_key(|capability| *capability.time());
                    waiting.append(changes);
                });
                let Some(capability) = held.as_mut().filter(|held| !frontier.less_equal(held.time())) else { return };
                if !waiting.is_sorted_by_key(|change| change.1) {
                    waiting.sort_by_key(|change| change.1);
                }
                let ready = waiting.partition_point(|change| !frontier.less_equal(&change.1));
                for changes in waiting[..ready].chunk_by_mut(|a, b| a.1 == b.1) {
                    logic.borrow_mut().instant(changes[0].1, changes, &mut out);
                }
                waiting.drain(..ready);
                output.session(&*capability).give_container(&mut out);
                out.clear();
                match waiting.first() {
                    Some(next) => capability.downgrade(&next.1),
                    None => held = None,
                }
            }
        });
    output.as_collection()
}
