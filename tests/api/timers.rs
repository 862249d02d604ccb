//! Timers in rules: on a bare machine, in the driver, across snapshots and in the explorer.

use std::time::Duration;

use asm_runtime::explore::Explorer;
use asm_runtime::{Driver, FailureKind, Machine, Status, Ticket, asm};
use tokio::time::{Instant, sleep, timeout};

use crate::{machine, start};

const SECOND: Duration = Duration::from_secs(1);

asm! {
    #[asm(service, snapshot, derive(Hash))]
    machine Races {
        static count: u32;
        static patience: u64;
        dynamic won: u32 = 0;
        dynamic lost: u32 = 0;
        external fetch: u32;
        timer limit = Duration::from_secs(patience);

        rule main {
            if before(limit, fetch) { lost += 1; } else { won += 1; }
            halt := won + lost + 1 == count;
        }
    }
}

struct After(Duration);

impl RacesService for After {
    async fn fetch(&self, _: Ticket) -> u32 {
        sleep(self.0).await;
        0
    }
}

asm! {
    #[asm(snapshot)]
    machine Alarms {
        dynamic is_set: bool = false;
        dynamic rang(seconds: u64): Option<()>;
        dynamic order: Vec<u64> = Vec::new();
        timer alarm(seconds: u64) = Duration::from_secs(seconds);

        rule main {
            if !is_set {
                forall seconds in [30, 10, 20] { issue alarm(seconds)[=: rang(seconds)]; }
                issue alarm(1_000_000);
                is_set := true;
            }
            forall seconds in rang { order.push(seconds); rang(seconds) := undef; }
            halt := order.len() == 3;
        }
    }
}

fn copy<P: asm_runtime::Persist>(machine: &Machine<P>) -> Machine<P> {
    serde_json::from_str(&serde_json::to_string(machine).unwrap()).unwrap()
}

#[test]
fn on_a_bare_machine_a_timer_is_a_query_with_a_delay() {
    let (mut machine, [limit, _]) = start(Races::new(1, 7));
    assert_eq!(machine.delay(&RacesQuery::Limit), Some(7 * SECOND));
    assert_eq!(machine.delay(&RacesQuery::Fetch), None);
    machine.reply(limit, RacesReply::Limit).unwrap();
    assert_eq!((machine.step(), machine.state().lost), (Ok(Status::Halted), 1));
}

#[test]
fn a_bare_machine_keeps_deadlines_for_whoever_has_a_clock() {
    let (mut machine, tickets) = start::<_, 4>(Alarms::new());
    tickets.into_iter().for_each(|ticket| machine.start_timer(ticket, 100 * SECOND));
    machine.start_timer(tickets[1], 500 * SECOND);
    let mut machine = copy(&machine);
    assert_eq!(machine.next_deadline(), Some(110 * SECOND));
    assert_eq!(machine.fire_timer(109 * SECOND), None);
    machine.cancel(tickets[2]);
    let fired: Vec<_> = std::iter::from_fn(|| machine.fire_timer(Duration::MAX)).collect();
    assert_eq!((fired, machine.next_deadline()), (vec![tickets[1], tickets[0]], None));
}

#[test]
fn a_faulty_duration_fails_the_step_that_asks() {
    machine! {
        static pauses(n: usize in 0..2): u64 = 5 * n as u64;
        timer backoff(n: usize) = Duration::from_secs(pauses(n));
        rule main { forall n in 1..3 { issue backoff(n); } }
    }
    let mut machine = Machine::new(M::new());
    assert_eq!(machine.step().unwrap_err().kind(), FailureKind::Fault);
    let (_, query) = machine.next_query().unwrap();
    assert_eq!((machine.delay(&query), machine.next_query()), (Some(5 * SECOND), None));
}

#[tokio::test(start_paused = true)]
async fn the_driver_answers_timers_and_keeps_none_of_a_won_race() {
    let start = Instant::now();
    let mut driver = Driver::with_service(Machine::new(Races::new(3, 2)), After(5 * SECOND));
    driver.finish().await.unwrap();
    assert_eq!((driver.machine().state().lost, start.elapsed()), (3, 6 * SECOND));

    let mut driver =
        Driver::with_service(Machine::new(Races::new(10_000, 3600)), After(Duration::ZERO));
    driver.finish().await.unwrap();
    assert_eq!((driver.machine().state().won, driver.machine().next_deadline()), (10_000, None));
    sleep(5 * SECOND).await;
    assert_eq!(tokio::runtime::Handle::current().metrics().num_alive_tasks(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_deadline_survives_a_snapshot() {
    let start = Instant::now();
    let mut driver = Driver::with_service(Machine::new(Races::new(1, 60)), After(3600 * SECOND));
    timeout(59 * SECOND, driver.run()).await.unwrap_err();
    let mut driver =
        Driver::with_service(copy(driver.machine()), After(3600 * SECOND)).resend_outstanding();
    driver.run().await.unwrap();
    assert_eq!((driver.machine().state().lost, start.elapsed()), (1, 60 * SECOND));
}

#[tokio::test(start_paused = true)]
async fn the_first_save_has_the_deadlines_and_overdue_timers_fire_in_their_order() {
    let (disk, saved) = std::sync::mpsc::channel();
    let never = async |_, query| panic!("the handler is asked {query:?}");
    let mut driver = Driver::new(Machine::new(Alarms::new()), never)
        .persist(move |machine| std::future::ready(disk.send(copy(machine)).map_err(|_| "full")));
    timeout(SECOND, driver.run()).await.unwrap_err();
    sleep(100 * SECOND).await;

    let (start, mut driver) = (Instant::now(), Driver::new(saved.recv().unwrap(), never));
    driver.finish().await.unwrap();
    assert_eq!(
        (&driver.machine().state().order[..], start.elapsed()),
        (&[10, 20, 30][..], Duration::ZERO)
    );
}

#[tokio::test(start_paused = true)]
async fn while_the_driver_rests_replies_and_deadlines_keep_their_order() {
    for (latency, won) in [(9, 1), (11, 0)] {
        let mut driver =
            Driver::with_service(Machine::new(Races::new(1, 10)), After(latency * SECOND));
        timeout(SECOND, driver.run()).await.unwrap_err();
        sleep(60 * SECOND).await;
        driver.run().await.unwrap();
        assert_eq!(driver.machine().state().won, won);
    }
}

#[test]
fn the_explorer_fires_timers_and_never_loses_one() {
    Explorer::new(Races::new(2, 1), |query| match query {
        RacesQuery::Fetch => vec![RacesReply::Fetch(0)],
        RacesQuery::Limit => unreachable!(),
    })
    .replies_may_be_lost()
    .sometimes("one of each", |now| (now.state().won, now.state().lost) == (1, 1))
    .check()
    .assert_passed();
}

#[test]
fn timers_of_any_durations_fire_in_the_order_of_their_deadlines() {
    machine! {
        external answer;
        timer sleep(ticks: u64) = Duration::from_secs(ticks);
        on wait(ticks: u64) { select { answer => {} sleep(ticks) => {} } }
    }
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut machine = Machine::new(M::new());
        let mut now = Duration::ZERO;
        // The deadline, if it is started, the timer and its rival, and the duration.
        let mut open = Vec::new();
        for _ in 0..600 {
            let at = random.usize(..open.len().max(1));
            match random.u8(..10) {
                0..=3 => {
                    let ticks = 20 * random.u64(..=seed);
                    machine.send_and_run(MEvent::Wait(ticks)).unwrap();
                    let [rival, timer] = [(); 2].map(|()| machine.next_query().unwrap().0);
                    open.push((None, timer, rival, Duration::from_secs(ticks)));
                }
                _ if open.is_empty() => {}
                4..=7 => {
                    let at = if random.bool() { at } else { open.len() - 1 };
                    let (deadline, timer, _, delay) = &mut open[at];
                    machine.start_timer(*timer, now);
                    deadline.get_or_insert(now + *delay);
                }
                8 => _ = machine.reply(open.remove(at).2, MReply::Answer).unwrap(),
                _ => now += Duration::from_secs(random.u64(..9)),
            }
            machine.run().unwrap();
            let next = open.iter().filter_map(|it| Some((it.0?, it.1))).min();
            assert_eq!(machine.next_deadline(), next.map(|it| it.0));
            let fired = machine.fire_timer(now);
            assert_eq!(fired, next.filter(|it| it.0 <= now).map(|it| it.1));
            open.retain(|it| Some(it.1) != fired);
            machine.run().unwrap();
        }
    }
}
