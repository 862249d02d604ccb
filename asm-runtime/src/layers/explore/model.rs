//! An [`Explorer`] as a `stateright` model.

use alloc::sync::Arc;
use alloc::vec;
use alloc::vec::Vec;
use core::fmt::Debug;
use core::hash::Hasher;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::OnceLock;

use super::environment::{Action, ActionOf, Edit};
use super::node::Node;
use super::{Bound, Explorer, Problem, Property, Situation, When};
use crate::contract::code::Code;
use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;

pub const NO_PROBLEM: &str = "no failure, stuck machine or broken property";

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Search,
    Simulation,
    Browser,
}

#[derive(Clone)]
pub enum Move<P: Program + 'static> {
    Plain(ActionOf<P>),
    /// The `nth` way to step. Finding it has made the step already.
    Choice {
        nth: usize,
        next: Node<P>,
    },
}

impl<P: Program> PartialEq for Move<P> {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Plain(a), Self::Plain(b)) => a == b,
            (Self::Choice { nth: a, .. }, Self::Choice { nth: b, .. }) => a == b,
            _ => false,
        }
    }
}

impl<P: Program> Debug for Move<P> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        match self {
            Self::Plain(action) => action.fmt(f),
            Self::Choice { nth, .. } => write!(f, "step, with choice {nth}"),
        }
    }
}

pub struct Model<P: Program + 'static> {
    pub explorer: Arc<Explorer<P>>,
    purpose: Purpose,
    visited: AtomicUsize,
    /// Another thread sets this when the queue, which a model cannot see, has passed the bound on
    /// states.
    pub is_overfull: AtomicBool,
    /// The first bound that cut the search short.
    pub cut: OnceLock<Bound>,
    /// For each property, whether it has held somewhere.
    pub has_held: Vec<AtomicBool>,
    pub has_ended: AtomicBool,
}

impl<P: Program + Clone + Debug> Model<P> {
    pub fn new(explorer: Arc<Explorer<P>>, purpose: Purpose) -> Self {
        let has_held = explorer.properties.iter().map(|_| AtomicBool::new(false)).collect();
        Self {
            explorer,
            purpose,
            visited: AtomicUsize::new(0),
            is_overfull: AtomicBool::new(false),
            cut: OnceLock::new(),
            has_held,
            has_ended: AtomicBool::new(false),
        }
    }

    fn with_replies<R>(&self, query: &P::Query, read: impl FnOnce(&[P::Reply]) -> R) -> R {
        let Explorer { environment, fingerprints, .. } = &*self.explorer;
        environment.with_replies(query, fingerprints.of_query(query), read)
    }

    /// Whether nothing but an edit can happen.
    fn is_at_rest(&self, node: &Node<P>) -> bool {
        let can_move = |(_, query)| {
            self.explorer.environment.loses_replies || !self.with_replies(query, <[_]>::is_empty)
        };
        let is_idle =
            || P::Code::CHOOSES && !node.machine.is_in_step() && node.is_idle(&self.explorer);
        !node.machine.outstanding().any(can_move) && (!node.can_step || is_idle())
    }

    /// An edit or an event need never come, so it keeps no run from its end. A machine without `main`
    /// does not halt by itself.
    fn is_end(&self, node: &Node<P>) -> bool {
        let has_main = P::Code::FLAGS.has_rule_main || P::Code::FLAGS.has_process_main;
        let is_done = node.machine.is_over() || !has_main && node.machine.has_no_process_left();
        self.is_at_rest(node) && (is_done || self.explorer.may_rest)
    }

    fn edits(&self, node: &Node<P>) -> impl Iterator<Item = (usize, &Edit<P>)> {
        let edits = self.explorer.environment.edits.iter().enumerate();
        edits.filter(|(_, edit)| {
            node.edited & edit.mark == 0 && !node.machine.is_over() && !node.machine.is_in_step()
        })
    }

    fn events(&self, node: &Node<P>) -> impl Iterator<Item = ActionOf<P>> {
        let events = self.explorer.environment.events.iter().enumerate();
        let unsent =
            events.filter(|(_, event)| node.edited & event.mark == 0 && !node.machine.is_over());
        unsent.map(|(index, event)| Action::Send(index, Arc::clone(&event.text)))
    }

    fn can_be_changed(&self, node: &Node<P>) -> bool {
        let identify = |state: &P| self.explorer.fingerprints.of_state(state).finish();
        self.events(node).next().is_some()
            || self.edits(node).any(|(_, edit)| {
                let mut state = node.machine.state().clone();
                (edit.change)(&mut state);
                identify(&state) != identify(node.machine.state())
            })
    }

    fn bound_reached(&self, node: &Node<P>, outstanding: usize) -> Option<Bound> {
        if outstanding > self.explorer.max_outstanding {
            return Some(Bound::Outstanding);
        }
        (node.depth >= self.explorer.max_depth).then_some(Bound::Depth)
    }

    fn holds(&self, property: &Property<P>, node: &Node<P>) -> bool {
        (property.holds)(&Situation { node, watched: &self.explorer.watched })
    }

    pub fn problem(&self, node: &Node<P>) -> Option<Problem> {
        if let Some(failure) = node.machine.failure() {
            return Some(Problem::Failed(failure.clone()));
        }
        let broken = |when| {
            let mut properties = self.explorer.properties.iter();
            Some(
                properties
                    .find(|property| property.when == when && !self.holds(property, node))?
                    .name,
            )
        };
        broken(When::Always).map(Problem::Always).or_else(|| {
            if !self.is_at_rest(node) {
                None
            } else if self.is_end(node) {
                self.has_ended.store(true, Relaxed);
                broken(When::AtTheEnd).map(Problem::AtTheEnd)
            } else {
                (!self.can_be_changed(node)).then_some(Problem::Stuck)
            }
        })
    }

    /// One condition for everything makes the search stop at the first problem, the nearest one.
    fn visit(&self, node: &Node<P>) -> bool {
        self.visited.fetch_add(1, Relaxed);
        for (property, has_held) in self.explorer.properties.iter().zip(&self.has_held) {
            if property.when == When::Sometimes
                && !has_held.load(Relaxed)
                && self.holds(property, node)
            {
                has_held.store(true, Relaxed);
            }
        }
        self.problem(node).is_none()
    }

    /// `stateright` takes a plain function for each property, so the index goes in the type.
    fn nth_holds<const N: usize>(&self, node: &Node<P>) -> bool {
        let property = &self.explorer.properties[N];
        property.when == When::AtTheEnd && !self.is_end(node) || self.holds(property, node)
    }
}

impl<P: Program + Clone + Debug> stateright::Model for Model<P> {
    type State = Node<P>;
    type Action = Move<P>;

    fn init_states(&self) -> Vec<Node<P>> {
        vec![Node::start(&self.explorer)]
    }

    fn actions(&self, node: &Node<P>, actions: &mut Vec<Move<P>>) {
        let loses_replies = self.explorer.environment.loses_replies;
        if node.can_step && P::Code::CHOOSES {
            node.each_choice(&self.explorer, |_, next| {
                actions.push(Move::Choice { nth: actions.len(), next })
            });
        } else if node.can_step {
            actions.push(Move::Plain(Action::Step));
        }
        let mut outstanding = 0;
        for (ticket, query) in node.machine.outstanding() {
            outstanding += 1;
            let answer =
                |reply: &P::Reply| Move::Plain(Action::Reply(ticket, query.clone(), reply.clone()));
            self.with_replies(query, |replies| actions.extend(replies.iter().map(answer)));
            let may_be_lost = loses_replies && !P::Code::is_timer(query);
            actions.extend(may_be_lost.then(|| Move::Plain(Action::Lose(ticket, query.clone()))));
        }
        actions.extend(
            self.edits(node).map(|(index, edit)| Move::Plain(Action::Edit(index, edit.name))),
        );
        actions.extend(self.events(node).map(Move::Plain));
        if let Some(bound) = self.bound_reached(node, outstanding).filter(|_| !actions.is_empty()) {
            self.cut.get_or_init(|| bound);
            actions.clear();
        }
    }

    fn next_state(&self, node: &Node<P>, action: Move<P>) -> Option<Node<P>> {
        Some(match action {
            Move::Plain(action) => node.after(action, &self.explorer),
            Move::Choice { next, .. } => next,
        })
    }

    fn within_boundary(&self, _: &Node<P>) -> bool {
        let is_beyond = self.purpose == Purpose::Search
            && (self.visited.load(Relaxed) > self.explorer.max_states
                || self.is_overfull.load(Relaxed));
        if is_beyond {
            self.cut.get_or_init(|| Bound::States);
        }
        !is_beyond
    }

    fn properties(&self) -> Vec<stateright::Property<Self>> {
        let mut properties = vec![stateright::Property::always(NO_PROBLEM, Self::visit)];
        if self.purpose == Purpose::Browser {
            properties.push(stateright::Property::always(
                "within the bounds of the search",
                |model: &Self, node| {
                    model.bound_reached(node, node.machine.outstanding().count()).is_none()
                },
            ));
            macro_rules! conditions {
                ($($n:literal)*) => { [$(Self::nth_holds::<$n> as fn(&Self, &Node<P>) -> bool),*] };
            }
            let conditions = conditions!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
            let named = self.explorer.properties.iter().zip(conditions);
            properties.extend(named.map(|(property, condition)| match property.when {
                When::Sometimes => stateright::Property::sometimes(property.name, condition),
                When::Always | When::AtTheEnd => {
                    stateright::Property::always(property.name, condition)
                }
            }));
        }
        properties
    }
}
