//! A `seq` among rules, and rules among statements.

use std::collections::{BTreeMap, HashMap, VecDeque};

use asm_runtime::{FailureKind, Machine, Program, Status, asm};

use crate::{Account, Item, assert_constant, assert_linear, items, numbers, work_of};

/// The state after one step, and the work of that step.
fn stepped<P: Program>(state: P) -> (P, usize) {
    let mut machine = Machine::new(state);
    let work = work_of(|| _ = machine.step().unwrap());
    (machine.into_state(), work)
}

#[test]
fn a_named_rule_changes_a_processs_symbols_in_place() {
    asm! {
        machine M {
            static size: u32;
            dynamic log: Vec<Item> = items(size);
            dynamic account: Account = Account { history: items(size), ..Account::default() };
            dynamic seen: usize = 0;
            dynamic is_broken: bool = true;
            rule book(cents: u32) {
                log.push(Item(cents));
                log.push(Item(cents + 1));
                account.cents += cents;
                if cents > 5 { account.history.pop(); } else { account.history[0] := Item(77); }
                account.name := format!("{}", account.cents);
                seen := log.len();
            }
            process main { book(9); book(1); if is_broken { fail; } }
        }
    }
    assert_constant(|size| {
        let mut machine = Machine::new(M::new(size));
        machine.step().unwrap_err();
        assert!(*machine.state() == M::new(size));
        machine.clear_failure();
        machine.state_mut().unwrap().is_broken = false;
        let work = work_of(|| _ = machine.step().unwrap());
        let M { log, account, seen, .. } = machine.state();
        assert_eq!(numbers(&log[size as usize..]), [9, 10, 1, 2]);
        assert_eq!((account.cents, &*account.name, *seen), (10, "9", size as usize + 2));
        assert_eq!((account.history[0].0, account.history.len()), (77, size as usize - 1));
        work
    });
}

#[test]
fn changes_that_meet_in_a_named_rule_still_clash() {
    asm! {
        machine M {
            dynamic log: Vec<u32> = vec![1, 2];
            rule set(a: usize, b: usize) { log[a] := 7; log[b] := 8; }
            process main { set(0, 1); set(1, 1); }
        }
    }
    let mut machine = Machine::new(M::new());
    assert_eq!(machine.step().unwrap_err().kind(), FailureKind::Clash);
    assert_eq!(machine.state().log, [1, 2]);
}

#[test]
fn a_seq_for_each_cell_costs_that_cell() {
    asm! {
        machine M {
            static size: usize;
            dynamic dense(i: usize in 0..size): Item = Item(i as u32);
            dynamic sparse(name: String): Item = Item(1);
            dynamic list: Vec<Item> = items(size as u32);
            rule main {
                forall i in 0..size {
                    seq {
                        let next = (i + 1) % size;
                        dense(i).0 += dense(next).0;
                        dense(i).0 *= 2;
                        sparse(i.to_string()).0 += dense(i).0 + sparse(next.to_string()).0;
                        list[i].0 += list[next].0;
                        list[i].0 += 1;
                    }
                }
            }
        }
    }
    assert_linear(|size| {
        let (state, work) = stepped(M::new(size as usize));
        for i in 0..size {
            let sum = i + (i + 1) % size;
            assert_eq!(state.dense[i as usize].0, 2 * sum);
            assert_eq!(state.sparse[i.to_string()].0, 2 * sum + 2);
            assert_eq!(state.list[i as usize].0, sum + 1);
        }
        work
    });
}

#[test]
fn the_seqs_of_two_cells_clash_if_they_change_one_location() {
    asm! {
        machine M {
            dynamic cell(i: usize in 0..4): u32 = 0;
            rule main { forall i in 0..4 { seq { cell(i) += 1; cell(i / 2) += 1; } } }
        }
    }
    assert_eq!(Machine::new(M::new()).step().unwrap_err().kind(), FailureKind::Clash);
}

#[test]
fn a_seq_beside_a_reader_of_its_table_copies_only_what_it_changes() {
    asm! {
        machine M {
            static size: usize;
            static changes: usize;
            dynamic cell(i: usize in 0..size): Item = Item(1);
            dynamic other(i: usize in 0..size): u32 = 0;
            rule main {
                seq { for i in 1..=changes { cell(i).0 += cell(i - 1).0; } other(0) += other(1); }
                seq { other(1) := cell(1).0 + 1; }
            }
        }
    }
    assert_constant(|size| stepped(M::new(size as usize, 2)).1);
    let (state, _) = stepped(M::new(200, 199));
    assert!(state.cell.iter().all(|(i, item)| item.0 as usize == i + 1));
    assert_eq!([state.other[0], state.other[1]], [0, 2]);
}

#[test]
fn the_rules_around_a_seq_in_place_see_the_old_state() {
    asm! {
        machine M {
            static size: u32;
            dynamic log: Vec<Item> = items(size);
            dynamic before: usize = 0;
            dynamic after: usize = 0;
            rule main {
                before := log.len();
                seq { log.push(Item(0)); log.push(Item(log.len() as u32)); }
                after := log.len();
            }
        }
    }
    assert_constant(|size| {
        let (state, work) = stepped(M::new(size));
        assert_eq!([state.before, state.after, state.log.len() - 2], [size as usize; 3]);
        work
    });
}

#[test]
fn a_seq_that_puts_everything_back_is_idle() {
    asm! {
        machine M {
            static way: u8;
            dynamic list: Vec<u32> = vec![1, 2, 2];
            dynamic count(word: String): u32 = 0;
            rule main {
                seq {
                    match way {
                        0 => { list.push(1); list.pop(); }
                        1 => { list[0] += 1; list[0] -= 1; }
                        2 => { list.swap(1, 2); }
                        3 => { count("a") += 1; count("a") -= 1; }
                        4 => { list[1] := 2; list[0] := 5; }
                        _ => { list.swap(0, 2); }
                    }
                }
            }
        }
    }
    for way in 0..6 {
        let mut machine = Machine::new(M::new(way));
        let status = if way < 4 { Status::Idle } else { Status::Stepped };
        assert_eq!(machine.step().unwrap(), status);
        assert_eq!(*machine.state() == M::new(way), way < 4);
    }
}

#[test]
fn a_seq_is_taken_back_if_a_later_rule_fails_or_waits() {
    asm! {
        machine M {
            dynamic list: Vec<u32> = vec![1];
            dynamic share: u32 = 0;
            external parts: u32;
            rule main { seq { list.push(2); list[0] += 1; } share := 6 / parts; }
        }
    }
    for (parts, list) in [(0, &[1][..]), (2, &[2, 2])] {
        let mut machine = Machine::new(M::new());
        assert_eq!(machine.step().unwrap(), Status::Waiting);
        assert_eq!(machine.state().list, [1]);
        crate::answer(&mut machine, MReply::Parts(parts));
        assert_eq!(machine.step().is_ok(), parts > 0);
        assert_eq!(machine.state().list, list);
    }
}

#[test]
fn a_rule_that_changes_an_entry_clones_no_other() {
    asm! {
        machine M {
            static size: u32;
            static word: String;
            dynamic count: HashMap<String, Item> = (0..size).map(|n| (n.to_string(), Item(n))).collect();
            dynamic lists: BTreeMap<u32, Vec<Item>> = (0..size).map(|n| (n, items(2))).collect();
            dynamic sums: BTreeMap<u32, u32> = BTreeMap::new();
            rule main {
                count.entry(word).and_modify(|item| item.0 += 1).or_default();
                lists.get_mut(&1).unwrap().push(Item(lists.len() as u32));
                *sums.entry(word.len() as u32).or_insert(10) += 2;
            }
        }
    }
    for (word, count) in [("7", 8), ("new", 0)] {
        assert_constant(|size| {
            let (state, work) = stepped(M::new(size, word.into()));
            assert_eq!(state.count[word].0, count);
            assert_eq!(numbers(&state.lists[&1]), [0, 1, size]);
            assert_eq!(state.sums, BTreeMap::from([(word.len() as u32, 12)]));
            assert_eq!(state.count.len(), size as usize + usize::from(count == 0));
            work
        });
    }
}

#[test]
fn several_entries_of_one_map_clone_no_other() {
    asm! {
        machine M {
            static size: u32;
            static keys: [u32; 3];
            dynamic lists: BTreeMap<u32, Vec<Item>> = (0..size).map(|n| (n, items(1))).collect();
            dynamic account: Account = Account { history: items(size), ..Account::default() };
            rule main {
                lists.entry(keys[0]).or_default().push(Item(10));
                lists.entry(keys[1]).or_default().push(Item(11));
                lists.get_mut(&keys[2]).unwrap().push(Item(12));
                account.tags.entry(keys[0]).or_default().push(Item(10));
                account.cents += 1;
                account.tags.entry(keys[1]).or_default().push(Item(11));
            }
        }
    }
    for keys in [[1, 2, 3], [1, 1, 1], [999, 1, 999], [999, 999, 2]] {
        assert_constant(|size| {
            let (state, work) = stepped(M::new(size, keys));
            let M { mut lists, mut account, .. } = M::new(size, keys);
            (0..3).for_each(|n| lists.entry(keys[n]).or_default().push(Item(10 + n as u32)));
            (0..2).for_each(|n| account.tags.entry(keys[n]).or_default().push(Item(10 + n as u32)));
            assert_eq!((state.lists, state.account), (lists, Account { cents: 1, ..account }));
            work
        });
    }
}

#[test]
fn a_seq_that_keeps_a_length_is_known_to_change_without_a_clone() {
    asm! {
        machine M {
            static size: u32;
            static way: u8;
            dynamic queue: VecDeque<Item> = items(size).into();
            dynamic list: Vec<Item> = items(size);
            rule main {
                seq {
                    match way {
                        0 => { let job = queue.pop_front()?; queue.push_back(job); }
                        1 => { list.pop(); list.push(Item(0)); }
                        2 => { list.swap(0, 1); list.swap(1, 2); }
                        3 => { queue.push_back(Item(0)); queue.pop_front(); }
                        4 => { list.push(Item(0)); list.push(Item(1)); list.pop(); list.swap_remove(1); }
                        _ => { if let Some(item) = list.get_mut(9999) { item.0 += 1; } else { list.push(Item(0)); } }
                    }
                }
            }
        }
    }
    for way in 0..6 {
        assert_constant(|size| {
            let mut machine = Machine::new(M::new(size, way));
            work_of(|| assert_eq!(machine.step().unwrap(), Status::Stepped))
        });
    }
    assert_eq!(Machine::new(M::new(1, 0)).step().unwrap(), Status::Idle);
    assert_eq!(Machine::new(M::new(1, 3)).step().unwrap(), Status::Idle);
}

#[test]
fn a_seq_that_pops_what_it_has_pushed_is_idle_without_a_clone() {
    asm! {
        machine M {
            static size: u32;
            dynamic stack: Vec<Item> = items(size);
            rule main { seq { stack.push(Item(1)); stack.push(Item(2)); stack.pop(); stack.pop(); } }
        }
    }
    assert_constant(|size| {
        let mut machine = Machine::new(M::new(size));
        work_of(|| assert_eq!(machine.step().unwrap(), Status::Idle))
    });
}

#[test]
fn a_seq_is_idle_exactly_if_its_lists_end_as_they_were() {
    asm! {
        machine M {
            static calls: Vec<(usize, u8)>;
            static start: Vec<VecDeque<u8>>;
            dynamic lists: Vec<VecDeque<u8>> = start.clone();
            rule main {
                seq {
                    for (at, call) in calls {
                        match call {
                            0 | 1 => { lists[at].push_back(call); }
                            2 => { lists[at].pop_back(); }
                            3 => { lists[at].pop_front(); }
                            4 => { lists[at].remove(1); }
                            5 => { lists[at].push_front(0); }
                            _ => { lists.swap(0, 1); }
                        }
                    }
                }
            }
        }
    }
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let mut list = || (0..random.u8(..4)).map(|_| random.u8(..2)).collect();
        let start = vec![list(), list()];
        let calls = (0..random.u8(..6)).map(|_| (random.usize(..5) / 4, random.u8(..7)));
        let mut machine = Machine::new(M::new(calls.collect(), start));
        let is_idle = machine.step().unwrap() == Status::Idle;
        let state = machine.state();
        assert_eq!(is_idle, state.lists == state.start, "{state:?}");
    }
}

#[test]
fn a_small_struct_says_itself_whether_a_seq_has_changed_it() {
    #[derive(Clone, Debug, Default)]
    struct Gauge {
        level: u32,
        polls: u32,
    }
    impl PartialEq for Gauge {
        fn eq(&self, other: &Self) -> bool {
            self.level == other.level
        }
    }
    asm! {
        machine M {
            static way: u8;
            static rise: u32;
            dynamic gauge: Gauge = Gauge::default();
            dynamic list: Vec<Gauge> = vec![Gauge::default()];
            dynamic table(key: u8): Gauge = Gauge::default();
            rule main {
                seq {
                    match way {
                        0 => { gauge.polls += 1; gauge.level += rise; }
                        1 => { list[0].polls += 1; list[0].level += rise; }
                        _ => { table(0).polls += 1; table(0).level += rise; }
                    }
                }
            }
        }
    }
    for way in 0..3 {
        for (rise, status) in [(0, Status::Idle), (1, Status::Stepped)] {
            let mut machine = Machine::new(M::new(way, rise));
            assert_eq!(machine.step().unwrap(), status);
            let M { gauge, list, table, .. } = machine.state();
            assert_eq!(gauge.polls + list[0].polls + table[0].polls, 1);
        }
    }
}
