//! A process has its stored variables on loan, whatever methods it calls on them.

use std::ops::Deref;
use std::rc::Rc;

use asm_runtime::{Machine, asm};

use crate::{Item, assert_constant, items, work_of};

#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    items: Vec<Item>,
    shared: Rc<Vec<Item>>,
    name: String,
    limit: u32,
}

impl Plan {
    fn new(size: u32) -> Self {
        Self { items: items(size), shared: items(size).into(), name: "ab".into(), limit: 5 }
    }

    fn first(&self) -> &Item {
        &self.items[0]
    }

    fn raise(&mut self) {
        self.limit += 1;
    }

    fn finish(self) -> u32 {
        self.limit
    }

    fn with_limit(self, limit: u32) -> Self {
        Self { limit, ..self }
    }
}

trait Weighed {
    fn weight(&self, more: u32) -> u32;
}

impl Weighed for Plan {
    fn weight(&self, more: u32) -> u32 {
        self.limit + more
    }
}

/// Its `first` hides that of its target, and takes it by value.
#[derive(Clone, Debug, PartialEq)]
pub struct Sealed(Plan);

impl Sealed {
    fn first(self, more: u32) -> u32 {
        self.0.limit + more
    }
}

impl Deref for Sealed {
    type Target = Plan;

    fn deref(&self) -> &Plan {
        &self.0
    }
}

#[test]
fn a_method_that_reads_costs_no_clone() {
    asm! {
        machine M {
            static size: u32;
            dynamic total: u32 = 0;
            external ask(n: u32): u32;
            process main {
                let plan: Plan = Plan::new(size);
                let sealed: Sealed = Sealed(Plan::new(size));
                let mut own: Plan = Plan::new(size);
                for n in 0..3u32 {
                    let got = ask(n).await;
                    total += plan.first().0 + plan.weight(got) + plan.limit.min(got);
                    total += u32::from(plan.items.contains(&Item(0)));
                    total += u32::from(plan.shared.starts_with(&[]) && plan.name.is_ascii());
                    total += (0..2).map(|n| sealed.weight(n) + own.first().0).sum::<u32>();
                    total += match plan.limit { 5 => own.weight(0), _ => 0 };
                    own.limit += 1;
                }
            }
        }
    }
    assert_constant(|size| {
        let mut machine = Machine::new(M::new(size));
        let work = work_of(|| _ = machine.run_with(|MQuery::Ask(n)| MReply::Ask(n)).unwrap());
        assert_eq!(machine.state().total, 3 * (5 + 2 + 11) + 2 * 3 + (5 + 6 + 7));
        work
    });
}

#[test]
fn a_method_that_takes_self_gets_a_clone() {
    asm! {
        machine M {
            dynamic found: Vec<u32> = Vec::new();
            external go;
            process main {
                let plan: Plan = Plan::new(2);
                let sealed: Sealed = Sealed(Plan::new(2));
                let mut own: Plan = Plan::new(2);
                let mut built: Plan = Plan::new(2);
                let boxed: Box<Plan> = Box::new(Plan::new(2));
                let mut maybe: Option<String> = Some("abc".into());
                for _ in 0..2 {
                    go.await;
                    found.push(plan.finish() + boxed.first().0 + boxed.finish());
                    found.push(sealed.first(1));
                    own.raise();
                    built = built.with_limit(9);
                    maybe.get_or_insert_default().push('d');
                }
                found.push(own.name.into_bytes().len() as u32);
                found.push(own.with_limit(3).finish() + built.finish());
                found.push(maybe.map_or(0, |text| text.len() as u32));
            }
        }
    }
    let mut machine = Machine::new(M::new());
    machine.run_with(|MQuery::Go| MReply::Go).unwrap();
    assert_eq!(machine.state().found, [10, 6, 10, 6, 2, 12, 5]);
}

trait Chained: Sized {
    fn some(self) -> Option<Self> {
        Some(self)
    }

    fn through<R>(self, function: impl FnOnce(Self) -> R) -> R {
        function(self)
    }

    fn type_name(&self) -> &'static str {
        std::any::type_name::<Self>()
    }
}

impl<T> Chained for T {}

trait Measured: std::fmt::Debug + Sized {
    fn width(self, margin: usize) -> u32 {
        (format!("{self:?}").len() + margin) as u32
    }
}

impl<T: std::fmt::Debug> Measured for T {}

#[test]
fn a_method_for_all_types_gets_a_clone_only_if_it_takes_self() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    struct Small(u32);
    asm! {
        machine M {
            static size: u32;
            dynamic found: Vec<u32> = Vec::new();
            external go;
            process main {
                let plan: Plan = Plan::new(2);
                let piped: Plan = Plan::new(2);
                let given: Plan = Plan::new(2);
                let small: Small = Small(7);
                let large: Plan = Plan::new(size);
                let mut own: Plan = Plan::new(2);
                go.await;
                own.raise();
                found.push(plan.name.width(1) + own.some()?.finish() + small.some()?.0);
                found.push(piped.through(Plan::finish) + given.through(|it| it.limit));
                found.push(u32::from(large.type_name().ends_with("Plan")));
            }
        }
    }
    assert_constant(|size| {
        let mut machine = Machine::new(M::new(size));
        let work = work_of(|| _ = machine.run_with(|MQuery::Go| MReply::Go).unwrap());
        assert_eq!(machine.state().found, [5 + 6 + 7, 10, 1]);
        work
    });
}
