//! Processes that wait for one key of a table or a collection, however that is written.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::ops::{Deref, DerefMut};

use asm_runtime::{Machine, Reactive, Status};

use crate::costs::{assert_linear, counted};
use crate::machine;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Id(usize);

#[derive(Clone, Debug, Default, PartialEq)]
struct Order {
    is_paid: bool,
    log: Vec<u8>,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Shop {
    paid: HashSet<Id>,
    sales: u32,
}

const WAITERS: usize = 30;

/// Has each key paid in turn, and checks that this wakes its waiter.
fn pay_each<P: Reactive>(
    state: P,
    count: usize,
    [wait, pay]: [fn(usize) -> P::Event; 2],
    done: fn(&P) -> &[usize],
) {
    let mut machine = Machine::new(state);
    (0..count).rev().for_each(|id| _ = machine.send_and_run(wait(id)).unwrap());
    for id in 0..count {
        assert_eq!(done(machine.state()).len(), id);
        machine.send_and_run(pay(id)).unwrap();
        assert_eq!(done(machine.state()).last(), Some(&id));
    }
}

/// Runs `$check` on a machine in which `$id` waits for the condition, and is paid by the rules or statements.
macro_rules! paid {
    ($check:ident, $id:ident, $n:ident $symbols:tt $condition:tt $($ways:ident $pay:tt)*) => {
        $(paid!(@$ways $check, $id, $n $symbols $condition $pay);)*
    };
    (@process $check:ident, $id:ident, $n:ident $symbols:tt $condition:tt $pay:tt) => {
        paid!(@machine $check, $id, $n $symbols $condition { on pay($id: usize) $pay })
    };
    (@named $check:ident, $id:ident, $n:ident $symbols:tt $condition:tt $pay:tt) => {
        paid!(@machine $check, $id, $n $symbols $condition {
            rule settle($id: usize) $pay
            on pay($id: usize) { settle($id); }
        })
    };
    (@rules $check:ident, $id:ident, $n:ident $symbols:tt $condition:tt { $($pay:tt)* }) => {
        paid!(@machine $check, $id, $n $symbols $condition {
            dynamic due: Option<usize>;
            on pay($id: usize) { due := $id; }
            rule main { if let Some($id) = due { due := undef; $($pay)* } }
        })
    };
    (@machine $check:ident, $id:ident, $n:ident { $($symbols:tt)* } $condition:tt { $($paying:tt)* }) => {{
        machine! {
            static $n: usize;
            dynamic done: Vec<usize> = Vec::new();
            $($symbols)*
            on wait($id: usize) { until(counted $condition).await; done.push($id); }
            $($paying)*
        }
        $check(|count| {
            let count = count as usize;
            pay_each(M::new(count), count, [MEvent::Wait, MEvent::Pay], |state| &state.done)
        });
    }};
}

/// For a spelling that may have every condition tried.
fn wakes(run: impl Fn(u32)) {
    run(WAITERS as u32);
}

#[test]
fn a_rule_wakes_only_those_that_wait_for_its_cell() {
    paid!(assert_linear, id, n { dynamic paid(key: String): u32 = 0; } (paid(id.to_string()) > 0)
        rules { paid(id.to_string()) := 1; }
        rules { forall key in [id, id] { paid(key.to_string()) += 1; } }
        rules { seq { paid(id.to_string()) += 1; } }
    );
    paid!(assert_linear, id, n { dynamic paid(key: usize in 3..n + 3): Vec<u8> = Vec::new(); }
        (!paid(id + 3).is_empty())
        rules { paid(id + 3).push(1); }
        rules { forall key in id..=id { paid(key + 3).push(1); } }
        rules { forall key in id..=id { seq { paid(key + 3).push(1); } } }
    );
}

#[test]
fn a_change_of_a_set_wakes_only_those_that_look_for_its_item() {
    paid!(assert_linear, id, n { dynamic paid: HashSet<Id> = HashSet::new(); } (paid.contains(&Id(id)))
        process { paid.insert(Id(id)); }
        named { paid.insert(Id(id)); }
        rules { paid.insert(Id(id)); }
        rules { seq { paid.insert(Id(id)); } }
    );
    paid!(assert_linear, id, n { dynamic open: BTreeSet<String> = (0..n).map(|id| id.to_string()).collect(); }
        (!open.contains(id.to_string().as_str()))
        process { open.remove(&id.to_string()); }
        rules { forall key in [id] { open.remove(&key.to_string()); } }
    );
    paid!(assert_linear, id, n { dynamic shop: Shop = Shop::default(); } (shop.paid.contains(&Id(id)))
        process { shop.sales += 1; shop.paid.insert(Id(id)); }
        rules { shop.sales += 1; shop.paid.insert(Id(id)); }
    );
}

#[test]
fn a_change_of_a_map_wakes_only_those_that_look_for_its_key() {
    paid!(assert_linear, id, n { dynamic paid: BTreeMap<usize, u32> = BTreeMap::new(); } (paid.contains_key(&id))
        process { paid.insert(id, 1); }
        process { *paid.entry(id).or_default() += 1; }
        rules { *paid.entry(id).or_default() += 1; }
    );
    paid!(assert_linear, id, n { dynamic orders: HashMap<Id, Order> = (0..n).map(|id| (Id(id), Order::default())).collect(); }
        (orders.get(&Id(id)).is_some_and(|order| order.is_paid))
        process { if let Some(order) = orders.get_mut(&Id(id)) { order.log.push(1); order.is_paid = true; } }
        process { orders[&Id(id)].is_paid = true; }
        rules { orders[&Id(id)].is_paid := true; }
    );
}

#[test]
fn a_change_of_a_list_wakes_only_those_that_look_at_its_index() {
    paid!(assert_linear, id, n { dynamic paid: Vec<bool> = vec![false; n]; } (paid[id])
        process { paid[id] = true; paid.push(false); }
        named { paid[id] := true; }
        rules { paid[id] := true; }
    );
    paid!(assert_linear, id, n { dynamic orders: VecDeque<Order> = vec![Order::default(); n].into(); } (orders[id].is_paid)
        process { let order = &mut orders[id]; order.is_paid = true; }
    );
}

#[test]
fn a_change_of_unknown_extent_wakes_its_waiter() {
    paid!(wakes, id, n { dynamic shop: Shop = Shop::default(); } (shop.paid.contains(&Id(id)))
        process { shop.paid.extend([Id(id)]); }
        process { let all = &mut shop; all.paid.insert(Id(id)); }
        process { shop.paid.retain(|_| true); shop.paid.insert(Id(id)); }
        rules { shop := Shop { paid: [Id(id)].into(), sales: 0 }; }
    );
    paid!(wakes, id, n { dynamic paid: Vec<u32> = vec![0; n]; } (paid[id] > 0)
        process { paid.insert(id / 2, 1); }
        process { for _ in 0..200 { paid[0] += 1; } paid[id] += 1; }
        rules { forall key in 0..200 { paid[if key == 199 { id } else { 0 }] += 1; } }
    );
    paid!(wakes, id, n { dynamic paid(key: usize in 0..n): u32 = 0; } (paid(id) > 0)
        rules { forall key in 0..200 { paid(if key == 199 { id } else { 0 }) += 1; } }
        rules { seq { for _ in 0..200 { paid(0) += 1; } paid(id) += 1; } }
    );
}

/// Its `Ord` overlooks what its `Hash` sees.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Ranked(usize, &'static str);

impl Ord for Ranked {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Ranked {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// It has each number below those that it is given.
#[derive(Clone, Debug, Default, PartialEq)]
struct Below(usize);

impl Below {
    fn contains(&self, number: &usize) -> bool {
        *number < self.0
    }

    fn insert(&mut self, number: usize) {
        self.0 = number;
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Wrapper {
    shop: Shop,
}

impl Deref for Wrapper {
    type Target = Shop;

    fn deref(&self) -> &Shop {
        &self.shop
    }
}

impl DerefMut for Wrapper {
    fn deref_mut(&mut self) -> &mut Shop {
        &mut self.shop
    }
}

#[test]
fn only_the_types_say_what_is_a_key() {
    paid!(wakes, id, n { dynamic paid: BTreeSet<Ranked> = BTreeSet::new(); } (paid.contains(&Ranked(id, "sought")))
        process { paid.insert(Ranked(id, "given")); }
    );
    paid!(wakes, id, n { dynamic paid: Below = Below(0); } (paid.contains(&id))
        process { paid.insert(id + 1); }
    );
    paid!(wakes, id, n { dynamic paid: Vec<usize> = Vec::new(); } (paid.contains(&id))
        process { paid.push(id); }
    );
    paid!(wakes, id, n { dynamic wrapper: Wrapper = Wrapper::default(); } (wrapper.paid.contains(&Id(id)))
        process { wrapper.shop.paid.insert(Id(id)); }
    );
}

#[test]
fn a_whole_change_leaves_alone_those_that_wait_for_another_symbol() {
    machine! {
        dynamic paid(id: u32): bool = false;
        dynamic open: HashSet<u32> = HashSet::new();
        on wait(id: u32) { until(counted(paid(id))).await; }
        on watch(id: u32) { until(open.contains(&id)).await; }
        on reset { open := [99].into(); }
    }
    assert_linear(|count| {
        let mut machine = Machine::new(M::new());
        let waits = (0..count).map(MEvent::Wait).chain((0..10).map(MEvent::Watch));
        for event in waits.chain((0..count).map(|_| MEvent::Reset)) {
            assert_eq!(machine.send_and_run(event).unwrap(), Status::Idle);
        }
    });
}
