//! Records, their two printed forms, replay and tracing.

use std::fmt::{self, Debug};
use std::io::{Read, Seek};

use asm_runtime::{Event, Machine, Observer, Program, Status, Ticket};

use crate::examples::broker::{Broker, BrokerReply};
use crate::machine;

#[test]
fn a_run_prints_as_a_table_and_a_diagram() {
    let mut machine = Machine::new(Broker::new()).recorded();
    machine.step().unwrap();
    machine.reply(Ticket::from(1), BrokerReply::Q1(true)).unwrap();
    machine.step().unwrap();
    machine.reply(Ticket::from(0), BrokerReply::Q0(false)).unwrap();

    let table = "\
step  round  event       detail
   1      0  query       #0 Q0
   1      0  query       #1 Q1
   1      1  reply       #1 Q1(true)
   1         update      s1 := true
   1         write       #1 a1 := Some(true)
   1         end         Stepped
             late reply  #0 Q0(false)
             write       #0 a0 := Some(false)
";
    let diagram = "\
sequenceDiagram
    participant M as Broker
    participant E as environment
    M->>E: [0] Q0
    M->>E: [1] Q1
    E->>M: [1] Q1(true)
    Note over M: s1 := true
    Note over M: [1] a1 := Some(true)
    Note over M,E: step 1 ends, Stepped
    E-->>M: [0] Q0(false), late
    Note over M: [0] a0 := Some(false)
";
    let record = machine.record();
    assert_eq!((record.to_string().as_str(), record.mermaid().as_str()), (table, diagram));
    assert!(record.events().contains(&Event::Ended(Ok(Status::Stepped))));
}

#[test]
fn users_text_stays_text() {
    #[derive(Clone, PartialEq)]
    struct Raw;
    impl Debug for Raw {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("<b>;#\n%%\x1b")
        }
    }
    machine! { external say(text: Raw); rule main { issue say(Raw); fail "a\nE->>M: b"; } }
    let mut machine = Machine::new(M::new()).recorded();
    machine.step().unwrap_err();
    let (table, diagram) = (machine.record().to_string(), machine.record().mermaid());
    assert_eq!((table.lines().count(), diagram.lines().count()), (3, 5));
    assert!(table.contains(r"Say(<b>;#\n%%\u{1b})"), "{table}");
    assert!(diagram.contains("Say(#60;b#62;#59;#35;#92;n#37;#37;#92;u#123;1b#125;)"), "{diagram}");
    assert!(diagram.contains("a#92;nE-#62;#62;M#58; b"), "{diagram}");
}

#[test]
fn random_runs_replay_to_the_same_machine() {
    machine! {
        dynamic sum: u8 = 0;
        dynamic last: Option<u8>;
        external g(k: u8): u8;
        rule main { if no_later(g(0)[=: last], g(1)[=: last]) { sum := sum + g(0); } }
    }
    for seed in 0..50 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut machine = Machine::new(M::new()).recorded();
        for _ in 0..60 {
            let ticket =
                random.choice(machine.outstanding().map(|(ticket, _)| ticket).collect::<Vec<_>>());
            match (random.u8(..12), ticket) {
                (0, _) => _ = machine.state_mut().map(|state| state.sum = random.u8(..)),
                (1, _) => _ = machine.clear_failure(),
                (2, Some(ticket)) => _ = machine.cancel(ticket),
                (3..8, Some(ticket)) => _ = machine.reply(ticket, MReply::G(random.u8(..))),
                _ => _ = machine.run_for(2),
            }
            assert_eq!(format!("{:?}", machine.record().replay()), format!("{machine:?}"));
        }
    }
}

#[test]
fn events_reach_tracing() {
    let mut log = tempfile::tempfile().unwrap();
    let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG).without_time();
    tracing::subscriber::with_default(
        subscriber.with_writer(log.try_clone().unwrap()).finish(),
        || {
            Machine::new(Broker::new()).traced().step().unwrap();
            Machine::new(Broker::new()).recorded().step().unwrap();
        },
    );
    let mut text = String::new();
    log.rewind().and_then(|()| log.read_to_string(&mut text)).unwrap();
    assert_eq!(
        text.matches(r#"DEBUG asm: #1 Q1 machine="Broker" event="query""#).count(),
        2,
        "{text}"
    );
}

#[test]
fn code_can_be_generic_in_the_observer() {
    fn queries_of_a_step<P: Program, O: Observer<P>>(mut machine: Machine<P, O>) -> usize {
        machine.step().unwrap();
        machine.outstanding().count()
    }
    let machine = || Machine::new(Broker::new());
    assert_eq!(queries_of_a_step(machine()), 2);
    assert_eq!(queries_of_a_step(machine().recorded()), 2);
    assert_eq!(queries_of_a_step(machine().traced()), 2);
}
