//! An [`Explorer`] as a model for `stateright`, whose server lets a user choose each move.

use alloc::format;
use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;
use core::fmt::{self, Debug};
use core::hash::{Hash, Hasher};
use core::ops::ControlFlow::{Break, Continue};

use stateright::Property;

use super::checks::Checks;
use super::mover::Mover;
use super::node::Node;
use super::properties::When;
use super::space::Space;
use super::{Explorer, Situation};
use crate::contract::code::Code;
use crate::contract::program::Program;

/// A page shows no more moves than this.
const MAX_MOVES: usize = 10_000;

pub struct Browser<P: Program + 'static>(pub Explorer<P>);

#[derive(Clone)]
pub struct Page<P: Program> {
    node: Node<P>,
    /// The number of moves that led here. It is no part of the situation.
    depth: usize,
    /// Whether the move that led here breaks an `each_step`.
    is_wrong: bool,
}

/// A move that has been made already.
#[derive(Clone)]
pub struct Link<P: Program> {
    text: String,
    to: Page<P>,
}

impl<P: Program + Clone + Debug> Browser<P> {
    /// The moves from a page, and whether they are all that the machine has.
    fn links(&self, Page { node, depth, .. }: &Page<P>) -> (Vec<Link<P>>, bool) {
        let explorer = &self.0;
        let checks = Checks::new(explorer);
        let is_followed = checks.is_inside(node) && explorer.bound(node, *depth).is_none();
        let mut links = Vec::new();
        let outcome = Mover::new(explorer, node).each_move(node, |next| {
            let is_wrong = checks.step(&next).is_err();
            if next.is_idle && !is_wrong {
                return Continue(());
            }
            if !is_followed || links.len() >= MAX_MOVES {
                return Break(());
            }
            let text = match P::Code::CHOOSES && next.action.is_step() {
                true => format!("step, with choice {}", links.len()),
                false => next.action.describe(&node.machine, explorer),
            };
            let to = Page { node: Node::clone(next.after), depth: depth + 1, is_wrong };
            links.push(Link { text, to });
            Continue(())
        });
        (links, outcome == Continue(None))
    }

    fn has_no_problem(&self, Page { node, is_wrong, .. }: &Page<P>) -> bool {
        let checks = Checks::new(&self.0);
        !is_wrong
            && checks.situation(node).is_ok()
            && checks.rest(node, &mut Mover::new(&self.0, node)).is_ok()
    }

    /// `stateright` takes a plain function for each property, so the index goes in the type.
    fn nth_holds<const N: usize>(&self, Page { node, .. }: &Page<P>) -> bool {
        let property = &self.0.properties.of_situations[N];
        let checks = Checks::new(&self.0);
        let is_end =
            || checks.may_end(node) && checks.is_at_rest(node, &mut Mover::new(&self.0, node));
        property.when == When::AtTheEnd && !is_end()
            || (property.holds)(&Situation::new(node, &self.0))
    }
}

impl<P: Program + Clone + Debug> stateright::Model for Browser<P> {
    type State = Page<P>;
    type Action = Link<P>;

    fn init_states(&self) -> Vec<Page<P>> {
        let nodes = self.0.starts.iter().map(|start| Node::start(start, &self.0));
        nodes.map(|node| Page { node, depth: 0, is_wrong: false }).collect()
    }

    fn actions(&self, page: &Page<P>, actions: &mut Vec<Link<P>>) {
        actions.append(&mut self.links(page).0);
    }

    fn next_state(&self, _: &Page<P>, link: Link<P>) -> Option<Page<P>> {
        Some(link.to)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let mut properties = vec![
            Property::always("no failure, stuck machine or broken property", Self::has_no_problem),
            Property::always("within the bounds of the search", |browser: &Self, page| {
                browser.links(page).1
            }),
        ];
        macro_rules! conditions {
            ($($n:literal)*) => { [$(Self::nth_holds::<$n> as fn(&Self, &Page<P>) -> bool),*] };
        }
        let conditions = conditions!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
        let named = self.0.properties.of_situations.iter().zip(conditions);
        properties.extend(named.map(|(property, condition)| match property.when {
            When::Sometimes => Property::sometimes(property.name, condition),
            When::Always | When::AtTheEnd => Property::always(property.name, condition),
        }));
        properties
    }
}

impl<P: Program> Hash for Page<P> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.node.fingerprint, self.is_wrong).hash(hasher);
    }
}

impl<P: Program> PartialEq for Page<P> {
    fn eq(&self, other: &Self) -> bool {
        (self.node.fingerprint, self.is_wrong) == (other.node.fingerprint, other.is_wrong)
    }
}

impl<P: Program + Debug> Debug for Page<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Debug::fmt(&self.node.machine, f)
    }
}

impl<P: Program> PartialEq for Link<P> {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text && self.to == other.to
    }
}

impl<P: Program> Debug for Link<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
