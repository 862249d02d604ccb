//! `seq`. The differential test mixes it with queries, faults and the rules around it.

use std::collections::{BTreeSet, HashMap, VecDeque};

use asm_runtime::explore::Explorer;
use asm_runtime::{FailureKind, Machine, Status};
use fastrand::Rng;

use crate::changes::step;
use crate::{machine, take};
use algorithms::{Distances, Quicksort};

#[path = "../../benches/machines/algorithms.rs"]
mod algorithms;

#[test]
fn a_whole_algorithm_is_one_step() {
    let mut random = Rng::with_seed(1);
    for len in 0..40 {
        let mut items: Vec<_> = (0..len).map(|_| random.u32(..20)).collect();
        let sorted = step(&Quicksort::new(items.clone())).unwrap().items;
        items.sort_unstable();
        assert_eq!(sorted, items);
    }
    let edges = [vec![1, 2], vec![3], vec![3, 0], vec![], vec![0]];
    let found = step(&Distances::new(&edges)).unwrap().distance;
    assert!(found.iter().map(|(_, it)| *it).eq([Some(0), Some(1), Some(1), Some(2), None]));
}

#[test]
fn it_reads_as_rust_does_and_the_rules_around_it_read_the_old_state() {
    fn double(text: &mut String) {
        *text = text.repeat(2);
    }
    machine! {
        dynamic queue: VecDeque<String> = ["a", "", "bc", "d"].map(String::from).into();
        dynamic seen: BTreeSet<usize> = BTreeSet::new();
        dynamic lengths(word: String): usize = 0;
        dynamic log: Vec<String> = Vec::new();
        dynamic pair: (u8, u8) = (1, 2);
        dynamic total: usize = 1;
        dynamic outside: usize = 0;
        derived left: usize = queue.len();
        derived longer(word: &str): bool = lengths(word) > left;
        rule exchange { pair.0 := pair.1; pair.1 := pair.0; }
        rule main {
            let at_first = left;
            seq {
                let mut text = String::new();
                let mut last: Option<usize> = undef;
                'words: while let Some(word) = queue.pop_front() {
                    if word.is_empty() { continue; }
                    lengths(word) = word.len();
                    for letter in word.chars() {
                        if letter == 'd' { break 'words; }
                        text.push(letter);
                    }
                    if seen.insert(word.len()) && longer(&word) { log.push(format!("{word}: {left} of {at_first}")); }
                    last = word.len();
                }
                double(&mut text);
                let (count, mut product) = (text.len(), 1);
                loop {
                    product *= 2;
                    total *= 3;
                    if product > count { break; }
                }
                exchange;
                par { pair.0 := pair.1 + 10; total += 1; forall k in lengths { lengths(k) := total; } }
                let Some(found) = last else { fail; };
                { total := total + found; log.push(text); }
            }
            outside := total + queue.len();
        }
    }
    let state = step(&M::new()).unwrap();
    assert_eq!(state.log, ["bc: 1 of 4", "abcabc"]);
    assert_eq!((state.total, state.outside, state.pair, state.lengths["d"]), (30, 5, (11, 1), 27));
}

#[test]
fn what_it_changes_clashes_with_any_overlapping_change() {
    machine! {
        static forms: [u8; 2];
        dynamic jobs: (Vec<u8>, Vec<u8>) = (vec![1, 2], vec![]);
        rule main {
            forall form in forms {
                match form {
                    0 => seq { let job = jobs.0.pop(); jobs.1.extend(job); jobs.1[0] += 1; },
                    1 => seq { jobs.0[0] = 7; jobs.0[0] += 1; },
                    2 => seq { jobs.0[1] := 2; },
                    3 => jobs.0[1] := 2,
                    4 => jobs.1.push(9),
                    _ => {}
                }
            }
        }
    }
    let merged = |forms| step(&M::new(forms)).map(|state| state.jobs);
    for [a, b] in [[0, 0], [0, 1], [0, 4], [1, 1], [2, 3], [2, 2]] {
        assert_eq!(
            [merged([a, b]), merged([b, a])],
            [Err(FailureKind::Clash), Err(FailureKind::Clash)]
        );
    }
    for ([a, b], jobs) in [
        ([0, 5], (vec![1], vec![3])),
        ([1, 2], (vec![8, 2], vec![])),
        ([1, 4], (vec![8, 2], vec![9])),
    ] {
        assert_eq!([merged([a, b]), merged([b, a])], [Ok(jobs.clone()), Ok(jobs)]);
    }
}

#[test]
fn a_statement_waits_for_the_one_before_it_and_a_failure_undoes_them_all() {
    machine! {
        dynamic stack: Vec<u8> = vec![1, 2];
        dynamic sum: u8 = 0;
        external price(item: u8): u8;
        external done;
        rule main {
            seq {
                for _ in 0..2 { sum += price(stack.pop()?); }
                issue done;
                halt := true;
            }
        }
    }
    for (price, outcome, asked) in [(5, Ok(Status::Halted), 3), (200, Err(FailureKind::Fault), 2)] {
        let (mut machine, mut queries) = (Machine::new(M::new()), Vec::new());
        let status = loop {
            let (status, sent) = (machine.step().map_err(|it| it.kind()), take(&mut machine));
            queries.extend(sent.iter().map(|(_, query)| query.clone()));
            match (status, &sent[..]) {
                (Ok(Status::Waiting), [(ticket, _)]) => {
                    machine.reply(*ticket, MReply::Price(price)).unwrap()
                }
                (status, _) => break status,
            };
        };
        assert_eq!(
            (status, &queries[..]),
            (outcome, &[MQuery::Price(2), MQuery::Price(1), MQuery::Done][..asked])
        );
        assert_eq!(
            (machine.state().sum, machine.state().stack.len()),
            if price == 5 { (10, 0) } else { (0, 2) }
        );
    }
}

#[test]
fn the_explorer_takes_every_choice_of_a_sequence() {
    machine! {
        dynamic left: Vec<u8> = vec![1, 2, 3];
        dynamic order: Vec<u8> = Vec::new();
        rule main {
            seq { while !left.is_empty() { choose at in 0..left.len() { order.push(left.remove(at)); } } }
        }
    }
    assert!(!Explorer::new(M::new(), |_| vec![]).check().passed());
    let explorer = Explorer::new(M::new(), |_| vec![]).may_rest();
    let report = explorer.at_the_end("all are taken", |end| end.state().order.len() == 3).check();
    assert_eq!((report.passed(), report.progress.states), (true, 1 + 6));
}

#[test]
fn seq_and_par_are_still_names() {
    machine! { dynamic par: u8 = 0; rule seq { par := 1; } rule main { seq; } }
    assert_eq!(step(&M::new()).unwrap().par, 1);
}

#[test]
fn it_can_lend_a_part_of_the_state() {
    machine! {
        dynamic counts: HashMap<String, Vec<u8>> = [("a".into(), vec![1, 2])].into();
        dynamic sizes: HashMap<usize, u8> = HashMap::new();
        dynamic rows(k: u8 in 0..3): Vec<u8> = vec![k];
        dynamic x: u8 = 1;
        dynamic y: u8 = 2;
        rule main {
            seq {
                for item in counts["a"].iter_mut() { *item += 1; }
                if let Some(list) = counts.get_mut("a") { list.push(9); }
                counts.entry("b".into()).or_default().append(&mut rows(0));
                *counts["b"].last_mut()? += 5;
                std::mem::swap(&mut x, &mut y);
                for item: u8 in rows(1).drain(..) { x += item; }
                _ = counts["a"].pop();
            }
            rows(2).push(7);
            forall k in 0..3 { *sizes.entry(rows(k).len()).or_insert(0) += 1; }
        }
    }
    let M { counts, sizes, rows, x, y, .. } = step(&M::new()).unwrap();
    assert_eq!(
        (&counts["a"][..], &counts["b"][..], sizes[&1], x, y),
        (&[2, 3][..], &[5][..], 3, 3, 1)
    );
    assert!(rows.iter().map(|(_, row)| row.len()).eq([0, 0, 2]));
}

#[test]
fn a_parallel_statement_claims_only_the_parts_that_it_changes() {
    machine! {
        static other: usize;
        dynamic cells: Vec<u8> = vec![0; 4];
        dynamic lists(name: String): (u8, u8) = (0, 0);
        rule raise(i: usize) { cells[i] += 1; }
        rule main {
            forall i in 0..2 { seq { raise(i); raise(i); } }
            seq { par { lists("a").0 := 1; } }
            choose i: usize in other..=other { cells[i] := 7; }
            lists("a").1 := 2;
        }
    }
    let state = step(&M::new(3)).unwrap();
    assert_eq!((state.cells, state.lists["a"]), (vec![2, 2, 0, 7], (1, 2)));
    assert_eq!(step(&M::new(1)), Err(FailureKind::Clash));
}
