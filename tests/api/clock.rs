//! `clock now;`

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use asm_runtime::explore::Explorer;
use asm_runtime::{Driver, Machine, Status, Ticket, asm};

const HOUR: Duration = Duration::from_secs(3600);

asm! {
    #[asm(snapshot, service, no_lost_replies)]
    machine Alarm {
        dynamic log: Vec<(String, SystemTime)> = Vec::new();
        clock now;
        timer sleep(time: Duration) = time;
        external ring;

        on stamp(what: String) { let at = now.await; log.push((what, at)); }
        on plain(what: String) { log.push((what, UNIX_EPOCH)); }
        on wake(after: Duration): Duration {
            let start = now.await;
            let at: SystemTime = start + after;
            select {
                async { sleep(at.duration_since(now.await).unwrap_or_default()).await; } => {}
                until(log.len() > 100) => {}
            }
            ring.await;
            now.await.duration_since(start).unwrap()
        }
    }
}

struct Bell;

impl AlarmService for Bell {
    async fn ring(&self, _: Ticket) {}
}

#[test]
fn to_a_bare_machine_it_is_a_query() {
    let mut machine = Machine::new(Alarm::new());
    machine.send_and_run(AlarmEvent::Stamp("a".into())).unwrap();
    let (ticket, query) = machine.next_query().unwrap();
    assert_eq!((machine.delay(&query), query), (None, AlarmQuery::Now));
    machine.reply(ticket, AlarmReply::Now(UNIX_EPOCH + HOUR)).unwrap();
    assert_eq!(machine.run(), Ok(Status::Idle));
    assert_eq!(machine.state().log, [("a".into(), UNIX_EPOCH + HOUR)]);
}

#[test]
fn the_explorer_tries_each_listed_time() {
    let times = |_: &_| [UNIX_EPOCH, UNIX_EPOCH + HOUR].map(AlarmReply::Now).into();
    Explorer::new(Alarm::new(), times)
        .events([AlarmEvent::Stamp("a".into())])
        .may_rest()
        .sometimes("it is late", |now| now.state().log.iter().any(|it| it.1 > UNIX_EPOCH))
        .check()
        .assert_passed();
}

#[tokio::test(start_paused = true)]
async fn on_a_driver_it_follows_the_clock_of_timers() {
    let mut driver = Driver::with_service(Machine::new(Alarm::new()), Bell);
    let handle = driver.handle();
    tokio::spawn(async move { driver.run().await });
    let slept = handle.call(AlarmEvent::wake(24 * HOUR)).await.unwrap();
    assert!((24 * HOUR..24 * HOUR + Duration::from_secs(1)).contains(&slept), "{slept:?}");
}

#[tokio::test(start_paused = true)]
async fn no_other_input_comes_between() {
    let save = |_: &_| async { Ok::<_, std::io::Error>(()) };
    let mut driver = Driver::with_service(Machine::new(Alarm::new()), Bell).persist(save);
    let handle = driver.handle();
    let (_, _, reached) = tokio::join!(
        handle.send(AlarmEvent::Stamp("a".into())),
        handle.send(AlarmEvent::Plain("b".into())),
        driver.run_until(|it| it.log.len() == 2),
    );
    assert!(reached.unwrap());
    assert_eq!(driver.machine().state().log.iter().map(|it| &*it.0).collect::<String>(), "ab");
}

#[tokio::test]
async fn a_driver_answers_a_clock_that_was_asked_before_it_had_the_machine() {
    for is_taken in [false, true] {
        let mut machine = Machine::new(Alarm::new());
        machine.send_and_run(AlarmEvent::Stamp("a".into())).unwrap();
        if is_taken {
            machine.next_query().unwrap();
        }
        let mut driver = Driver::new(machine, async |_, query| panic!("{query:?} is the driver's"));
        assert!(driver.run_until(|it| it.log.len() == 1).await.unwrap());
        let age = driver.machine().state().log[0].1.elapsed().unwrap_or_else(|it| it.duration());
        assert!(age < HOUR);
    }
}

#[tokio::test]
async fn a_rule_reads_one_time_in_a_step() {
    asm! {
        machine Rules {
            dynamic clock: Vec<bool> = Vec::new();
            clock time;
            rule main { clock.push(time == time); halt := clock.len() == 2; }
        }
    }
    let mut driver = Driver::new(Machine::new(Rules::new()), async |_, _| unreachable!());
    driver.run().await.unwrap();
    assert_eq!(driver.machine().state().clock, [true; 3]);
}
