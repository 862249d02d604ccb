//! `join!` and `join_all`.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use asm_runtime::explore::Explorer;
use asm_runtime::{Delivery, Driver, Machine, Status, Ticket, asm};

use super::{reloaded, settle, tickets};
use crate::machine;

asm! {
    #[asm(snapshot, service)]
    machine Quote {
        static parts: Vec<String>;
        dynamic quote: Option<(String, Vec<u32>)>;
        external customer: String;
        external price(part: String): u32;
        timer settling = Duration::from_secs(3);

        process doubled(part: String): u32 { 2 * price(part).await }
        process prices: Vec<u32> { join_all(&parts, |part| doubled(part)).await }
        process main {
            let (name, (), all) = join!(customer, settling, prices());
            quote := Some((name, all));
        }
    }
}

fn quote() -> Quote {
    Quote::new(vec!["a".into(), "bb".into(), "ccc".into()])
}

fn answer(query: &QuoteQuery) -> QuoteReply {
    match query {
        QuoteQuery::Customer => QuoteReply::Customer("Ada".into()),
        QuoteQuery::Price(part) => QuoteReply::Price(part.len() as u32),
        QuoteQuery::Settling => QuoteReply::Settling,
    }
}

fn is_quoted(state: &Quote) -> bool {
    state.quote == Some(("Ada".into(), vec![2, 4, 6]))
}

#[test]
fn results_keep_the_order_of_their_sources_across_snapshots() {
    let mut machine = Machine::new(quote());
    let asked = settle(&mut machine);
    assert_eq!(asked.len(), 5);
    for (ticket, query) in asked.into_iter().rev() {
        assert_eq!(machine.state().quote, None);
        machine.reply(ticket, answer(&query)).unwrap();
        machine = reloaded(&machine).unwrap();
        settle(&mut machine);
    }
    assert!(is_quoted(machine.state()) && machine.state().halt);
}

#[test]
fn every_schedule_gives_the_same_results() {
    Explorer::new(quote(), |query| vec![answer(query)])
        .at_the_end("it is quoted", |end| is_quoted(end.state()))
        .check()
        .assert_passed();
}

#[test]
fn the_explorer_tells_equal_queries_apart_by_their_place() {
    machine! {
        dynamic got: Vec<bool> = Vec::new();
        external toss: bool;
        process main { got := join_all(0..2, |_| toss).await; }
    }
    let explorer = Explorer::new(M::new(), |_| vec![MReply::Toss(false), MReply::Toss(true)]);
    [[false, false], [false, true], [true, false], [true, true]]
        .into_iter()
        .fold(explorer, |explorer, pair| {
            explorer.sometimes("a pair", move |now| now.state().got == pair)
        })
        .check()
        .assert_passed();
}

#[tokio::test(start_paused = true)]
async fn under_a_driver_the_sources_run_at_once() {
    struct Slow;
    impl QuoteService for Slow {
        async fn customer(&self, _: Ticket) -> String {
            "Ada".into()
        }

        async fn price(&self, _: Ticket, part: String) -> u32 {
            tokio::time::sleep(Duration::from_secs(5)).await;
            part.len() as u32
        }
    }
    let start = tokio::time::Instant::now();
    let mut driver = Driver::with_service(Machine::new(quote()), Slow);
    driver.run().await.unwrap();
    assert!(is_quoted(driver.machine().state()));
    assert_eq!(start.elapsed().as_secs(), 5);
}

#[test]
fn a_join_is_a_term_and_takes_any_items() {
    machine! {
        static stock: BTreeMap<String, u32> = BTreeMap::from([("x".into(), 1), ("y".into(), 2)]);
        dynamic log: Vec<u32> = Vec::new();
        dynamic kept(n: u32): Option<u32>;
        derived next(n: u32): u32 = n + 1;
        external ask(n: u32): u32;
        process checked(n: u32): Result<u32, String> {
            let (a, b) = tokio::join!(ask(1), ask(u32::try_from(u64::from(n) << 40).map_err(|why| why.to_string())?));
            Ok(a + b)
        }
        process main {
            log.push(join!(ask(ask(1).await), ask(3)[=: kept(3)]).await.0);
            log.extend(join_all(Vec::<u32>::new(), |n| ask(n)).await);
            log.extend(join_all(&stock, |(name, count)| { ask(name.len() as u32 + next(*count)) }).await);
            for n in join_all([7, 8], |n: u32| async move { ask(n).await }).await { ask(n).await; log.push(n); }
            log.push(checked(1).await.unwrap_or(0));
        }
    }
    let mut machine = Machine::new(M::new());
    let mut asked = Vec::new();
    let status = machine.run_with(|MQuery::Ask(n)| (asked.push(n), MReply::Ask(10 * n)).1);
    assert_eq!(status, Ok(Status::Halted));
    assert_eq!(machine.state().log, [100, 30, 40, 70, 80, 0]);
    assert_eq!(machine.state().kept[3], Some(30));
    assert_eq!(asked, [1, 10, 3, 3, 4, 7, 8, 70, 80]);
}

#[test]
fn a_macro_and_a_symbol_of_the_users_keep_their_names() {
    macro_rules! join {
        ($($word:expr),*) => { [$($word),*].concat() };
    }
    machine! {
        dynamic text: String = String::new();
        external join_all(a: u32, b: u32): String;
        process main { let sum = join_all(1, 2).await; text := join!("a", "b") + &sum; }
    }
    let mut machine = Machine::new(M::new());
    machine.run_with(|MQuery::JoinAll(a, b)| MReply::JoinAll((a + b).to_string())).unwrap();
    assert_eq!(machine.state().text, "ab3");
}

#[test]
fn a_join_in_a_block_is_left_with_it() {
    machine! {
        dynamic price(n: u32): Option<u32>;
        dynamic is_late: bool = false;
        external ask(n: u32): u32;
        #[asm(droppable)]
        external hint: u32;
        external stop;
        process main {
            select {
                async { join!(ask(0)[=: price(0)], ask(1)[=: price(1)], hint); } => {}
                stop => is_late := true,
            }
            until(price(1).is_some()).await;
        }
    }
    let mut machine = Machine::new(M::new());
    let [stop, first, second, hint] = tickets(&mut machine);
    machine.reply(first, MReply::Ask(5)).unwrap();
    assert_eq!(machine.paused()[1].queries, [(second, MQuery::Ask(1)), (hint, MQuery::Hint)]);
    machine.reply(stop, MReply::Stop).unwrap();
    settle(&mut machine);
    assert_eq!(machine.reply(hint, MReply::Hint(0)), Ok(Delivery::Discarded));
    machine.reply(second, MReply::Ask(6)).unwrap();
    assert_eq!(machine.run(), Ok(Status::Halted));
    let state = machine.state();
    assert_eq!((state.is_late, state.price[0], state.price[1]), (true, Some(5), Some(6)));
}

#[test]
fn a_join_of_many_calls_clones_each_result_a_fixed_number_of_times() {
    static CLONES: AtomicUsize = AtomicUsize::new(0);
    #[derive(Debug, PartialEq)]
    struct Counted(u32);
    impl Clone for Counted {
        fn clone(&self) -> Self {
            CLONES.fetch_add(1, Ordering::Relaxed);
            Self(self.0)
        }
    }
    machine! {
        static count: u32;
        dynamic is_in_order: bool = false;
        external ask(n: u32): Counted;
        process relay(n: u32): Counted { ask(n).await }
        process main {
            let all = join_all(0..count, |n| relay(n)).await;
            is_in_order := all.iter().map(|it| it.0).eq(0..count);
        }
    }
    let clones_each = |count: u32| {
        let mut machine = Machine::new(M::new(count));
        for (ticket, MQuery::Ask(n)) in settle(&mut machine).into_iter().rev() {
            machine.reply(ticket, MReply::Ask(Counted(n))).unwrap();
        }
        assert_eq!(machine.run(), Ok(Status::Halted));
        assert!(machine.state().is_in_order);
        CLONES.swap(0, Ordering::Relaxed).div_ceil(count as usize)
    };
    assert_eq!(clones_each(100), clones_each(70_000));
}

#[test]
fn a_damaged_snapshot_is_refused_or_runs() {
    let mut machine = Machine::new(quote());
    let asked = settle(&mut machine);
    machine.reply(asked[0].0, answer(&asked[0].1)).unwrap();
    let saved = serde_json::to_string(&machine).unwrap();
    let digits = saved.char_indices().filter(|(_, it)| it.is_ascii_digit());
    let mut refused = 0;
    for ((at, _), digit) in digits.flat_map(|it| ('0'..='7').map(move |digit| (it, digit))) {
        let damaged = format!("{}{digit}{}", &saved[..at], &saved[at + 1..]);
        let Ok(mut machine) = serde_json::from_str::<Machine<Quote>>(&damaged) else {
            refused += 1;
            continue;
        };
        asked.iter().for_each(|(ticket, query)| _ = machine.reply(*ticket, answer(query)));
        _ = machine.run();
    }
    assert!(refused > 100, "{refused}");
}
