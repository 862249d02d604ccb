//! Machines that call machines.

use asm_durable::{Builder, ErrorKind, Host};
use asm_runtime::{LinkError, LinkErrorKind, Route};

use super::*;
use crate::refusal;
use crate::site::Site;

type Linked<T> = Result<T, LinkError>;

asm! {
    /// Its events ask other nodes, and give what those have answered.
    #[asm(snapshot)]
    pub machine Node {
        dynamic notes: Vec<String> = Vec::new();
        dynamic divisor: u32 = 0;
        dynamic is_open: bool = false;
        dynamic waiting: u32 = 0;
        link noted(id: String, text: String): Linked<usize> = Route::call(id, NodeEvent::note(text));
        link started(id: String, text: String): Linked<usize> =
            Route::call(id, NodeEvent::note(text)).or_start(Node::new());
        link told(id: String, text: String): Linked<()> = Route::send::<Node>(id, NodeEvent::Note(text));
        link posted(id: String, n: u32) = Route::send::<Node>(id, NodeEvent::Note(n.to_string()));
        link weighed(id: String, n: u32, bytes: usize) = Route::send::<Node>(id, NodeEvent::Weigh(n, "x".repeat(bytes)));
        link large(id: String): Linked<()> = Route::send::<Node>(id, NodeEvent::Note("x".repeat(2 << 20)));
        link gated(id: String): Linked<()> = Route::call(id, NodeEvent::gate());
        link divided(id: String): Linked<u32> = Route::call(id, NodeEvent::divide());
        link passed(path: Vec<String>): Linked<String> = Route::call(&path[0], NodeEvent::pass(path[1..].to_vec()));
        link job(id: String, millis: u64): Linked<u64> = Route::run(id, Job::new(millis));
        link chore(id: String): Linked<()> = Route::run(id, Chore::new());
        timer limit = Duration::from_millis(100);

        on note(text: String): usize { notes.push(text); notes.len() }
        on weigh(n: u32, load: String) { notes.push(format!("{n} of {}", load.len())); }
        on gate: () { waiting += 1; until(is_open).await; }
        on open { is_open := true; }
        on divide: u32 { 60 / divisor }
        on close { halt := true; }

        on ask(id: String, text: String): Linked<usize> { noted(id, text).await }
        on ask_or_start(id: String, text: String): Linked<usize> { started(id, text).await }
        on tell(id: String, text: String): Linked<()> { told(id, text).await }
        on tell_much(id: String): Linked<()> { large(id).await }
        on post(id: String, first: u32, count: u32) { for n in first..first + count { issue posted(id.clone(), n); } }
        on ship(id: String, n: u32, bytes: usize) { issue weighed(id, n, bytes); }
        on post_and_close(id: String) { issue posted(id, 7); halt := true; }
        on wait_at(id: String): Linked<()> { gated(id).await }
        on race(id: String): bool {
            select { _ = gated(id) => true, late { notes.push("late".into()); } limit => false }
        }
        on ask_to_divide(id: String): Linked<u32> { divided(id).await }
        on pass(path: Vec<String>): String {
            if path.is_empty() { return "end".into(); }
            let rest = passed(path.clone()).await;
            format!("{} {}", path[0], rest.unwrap())
        }
        on pass_nowhere_later: bool { waiting += 1; until(is_open).await; passed(Vec::new()).await.is_err_and(|it| it.kind() == LinkErrorKind::Invalid) }
        on pass_nowhere { let _ = passed(Vec::new()).await; }
        on run(id: String, millis: u64): Linked<u64> { job(id, millis).await }
        on run_chore(id: String): Linked<()> { chore(id).await }
        on run_all(count: u64): u64 {
            let results = join_all(0..count, |n| job(format!("job {n}"), n % 3)).await;
            results.into_iter().flatten().sum()
        }
    }
}

asm! {
    #[asm(snapshot)]
    pub machine Job {
        static millis: u64;
        timer work = Duration::from_millis(millis);
        on stop { halt := true; }
        process main: u64 { work.await; millis }
    }
}

asm! {
    #[asm(snapshot)]
    pub machine Chore {
        timer work = Duration::from_millis(10);
        process main { work.await; }
    }
}

/// A later program, whose jobs give their time as text.
mod later {
    use super::{Duration, Linked, Route};

    asm_runtime::asm! {
        #[asm(snapshot)]
        pub machine Node {
            dynamic notes: Vec<String> = Vec::new();
            link task(id: String, millis: u64): Linked<String> = Route::run(id, Job::new(millis));
            on run(id: String, millis: u64): Linked<String> { task(id, millis).await }
            on idle { notes.clear(); }
        }
    }

    asm_runtime::asm! {
        #[asm(snapshot)]
        pub machine Job {
            static millis: u64;
            timer work = Duration::from_millis(millis);
            process main: String { work.await; format!("{millis} ms") }
        }
    }
}

const HOUR: u64 = 3_600_000;

fn builder(site: &Site) -> Builder {
    site.with::<Chore>(site.with::<Job>(site.with::<Node>(Host::builder())))
}

/// A host with these nodes.
async fn open(site: &Site, ids: &[&str]) -> (Host, Machines<Node>) {
    let (host, nodes) = site.open::<Node>(builder(site)).await;
    for id in ids {
        nodes.start(id, Node::new()).await.unwrap();
    }
    (host, nodes)
}

fn ask(id: &str, text: &str) -> asm_runtime::Call<Node, Linked<usize>> {
    NodeEvent::ask(id.into(), text.into())
}

fn kind_of<T: std::fmt::Debug>(answer: Result<Linked<T>, asm_durable::Error>) -> LinkErrorKind {
    answer.unwrap().unwrap_err().kind()
}

async fn notes_of(nodes: &Machines<Node>, id: &str, count: usize) -> Vec<String> {
    nodes.wait_until(id, |node| node.notes.len() >= count).await.unwrap().notes
}

on_both! {
    async fn each_route_gives_its_result_with_no_handler(site) {
        let (host, nodes) = open(&site, &["a", "b/ü"]).await;
        assert_eq!(nodes.call("a", ask("b/ü", "one")).await, Ok(Ok(1)));
        assert_eq!(nodes.call("a", NodeEvent::tell("b/ü".into(), "two".into())).await, Ok(Ok(())));
        assert_eq!(nodes.read("b/ü").await.unwrap().notes, ["one", "two"]);
        for count in 1..3 {
            assert_eq!(nodes.call("a", NodeEvent::ask_or_start("c".into(), "new".into())).await, Ok(Ok(count)));
        }
        assert_eq!(nodes.call("a", NodeEvent::run("j".into(), 20)).await, Ok(Ok(20)));
        assert_eq!(host.machines::<Job>().unwrap().result("j").await, Ok(20));
        assert_eq!(nodes.call("a", NodeEvent::run_chore("j".into())).await, Ok(Ok(())));
        assert_eq!(host.counters().unused_replies, 0);
    }

    async fn each_error_has_its_kind(site) {
        let (host, nodes) = open(&site, &["a", "b", "closed"]).await;
        nodes.send("closed", NodeEvent::Close).await.unwrap();
        let run = || nodes.call("a", NodeEvent::run("j".into(), HOUR));
        let tell = |id: &str| nodes.call("a", NodeEvent::tell(id.into(), "hello".into()));
        assert_eq!(kind_of(nodes.call("a", ask("nobody", "hello")).await), LinkErrorKind::Missing);
        assert_eq!(kind_of(tell("nobody").await), LinkErrorKind::Missing);
        assert_eq!(kind_of(nodes.call("a", ask("closed", "hello")).await), LinkErrorKind::Halted);
        assert_eq!(kind_of(tell("closed").await), LinkErrorKind::Halted);
        assert_eq!(kind_of(tell("").await), LinkErrorKind::Invalid);
        assert_eq!(kind_of(tell(&"x".repeat(256)).await), LinkErrorKind::Invalid);
        assert_eq!(kind_of(nodes.call("a", NodeEvent::tell_much("b".into())).await), LinkErrorKind::Invalid);

        let jobs = host.machines::<Job>().unwrap();
        let second = async {
            eventually(async || jobs.read("j").await.is_ok()).await;
            let taken = run().await;
            jobs.send("j", JobEvent::Stop).await.unwrap();
            taken
        };
        let (first, second) = tokio::join!(run(), second);
        assert_eq!([kind_of(first), kind_of(second)], [LinkErrorKind::Halted, LinkErrorKind::Taken]);
        assert_eq!(nodes.read("b").await.unwrap().notes, [""; 0]);
    }

    async fn links_to_one_machine_arrive_once_and_in_order_across_restarts(site) {
        let (mut host, mut nodes) = open(&site, &["a", "b"]).await;
        for round in 0..4 {
            nodes.send("a", NodeEvent::Post("b".into(), 60 * round, 50)).await.unwrap();
            for n in 50..60 {
                nodes.send("a", NodeEvent::Post("b".into(), 60 * round + n, 1)).await.unwrap();
            }
            host.shutdown().await;
            (host, nodes) = open(&site, &[]).await;
        }
        eventually(async || nodes.summary("a").await.unwrap().links.is_empty()).await;
        assert_eq!(nodes.read("b").await.unwrap().notes, (0..240).map(|n| n.to_string()).collect::<Vec<_>>());
    }

    async fn a_link_acts_though_it_has_lost_or_its_sender_has_halted(site) {
        let (_host, nodes) = open(&site, &["a", "b"]).await;
        assert_eq!(nodes.call("a", NodeEvent::race("b".into())).await, Ok(false));
        let summary = nodes.summary("a").await.unwrap();
        assert_eq!((&*summary.links[0].id, &summary.links[0].type_name), ("b", &site.name::<Node>()));
        assert!(summary.with_handlers.is_empty());
        nodes.send("b", NodeEvent::Open).await.unwrap();
        assert_eq!(notes_of(&nodes, "a", 1).await, ["late"]);

        nodes.send("a", NodeEvent::PostAndClose("b".into())).await.unwrap();
        nodes.finished("a").await.unwrap();
        assert_eq!(nodes.read("b").await.unwrap().notes, ["7"]);
    }

    async fn a_call_can_go_round_a_cycle_or_to_its_own_machine(site) {
        let (_host, nodes) = open(&site, &["a", "b", "c"]).await;
        let path = ["a", "a", "b", "c", "a", "b"].map(String::from).into();
        assert_eq!(nodes.call("a", NodeEvent::pass(path)).await.unwrap(), "a a b c a b end");
    }

    async fn an_abandoned_target_is_missing_and_its_successor_owes_nothing(site) {
        let (host, nodes) = open(&site, &["a", "b"]).await;
        let jobs = host.machines::<Job>().unwrap();
        let abandon = async {
            nodes.wait_until("b", |node| node.waiting == 1).await.unwrap();
            eventually(async || jobs.abandon("j").await.unwrap()).await;
            nodes.abandon("b").await.unwrap();
            nodes.or_start(Node::new()).send("b", NodeEvent::Open).await.unwrap();
        };
        let waiting = nodes.call("a", NodeEvent::wait_at("b".into()));
        let (called, ran, ()) = tokio::join!(waiting, nodes.call("a", NodeEvent::run("j".into(), HOUR)), abandon);
        assert_eq!([kind_of(called), kind_of(ran)], [LinkErrorKind::Missing; 2]);
        assert_eq!(nodes.call("a", NodeEvent::run("j".into(), 1)).await, Ok(Ok(1)));
    }

    async fn an_answer_does_not_reach_a_new_machine_with_the_id_of_its_sender(site) {
        let (host, nodes) = open(&site, &["a", "b", "c"]).await;
        nodes.send("a", NodeEvent::WaitAt("b".into())).await.unwrap();
        nodes.wait_until("b", |node| node.waiting == 1).await.unwrap();
        nodes.abandon("a").await.unwrap();
        // The new machine's link has the same ticket.
        nodes.or_start(Node::new()).send("a", NodeEvent::WaitAt("c".into())).await.unwrap();
        nodes.send("b", NodeEvent::Open).await.unwrap();
        eventually(async || host.counters().unused_replies == 1).await;
        assert_eq!(nodes.summary("a").await.unwrap().links[0].id, "c");
    }

    async fn links_wait_in_order_for_a_target_that_is_set_aside(site) {
        let (_host, nodes) = open(&site, &["a", "b"]).await;
        // These are more than a caller could leave there.
        let loads = [1, 900_000, 900_000, 2, 900_000, 900_000, 900_000, 900_000, 3];
        let divide = || nodes.call_once("a", "k", NodeEvent::ask_to_divide("b".into()));
        let mend = async {
            until_status(&nodes, "b", Status::SetAside).await;
            for (n, bytes) in (0..).zip(loads) {
                nodes.send("a", NodeEvent::Ship("b".into(), n, bytes)).await.unwrap();
            }
            eventually(async || nodes.summary("b").await.unwrap().kept_inputs == loads.len()).await;
            assert_eq!(nodes.summary("a").await.unwrap().links.len(), loads.len() + 1);
            // On Restate it stays aside until it has fetched the links that did not fit its record.
            let resumed = nodes.resume_with("b", |node| node.divisor = 5).await;
            assert!(resumed.as_ref().err().is_none_or(|it| it.kind() == ErrorKind::SetAside), "{resumed:?}");
        };
        assert_eq!(tokio::join!(divide(), mend).0, Ok(Ok(12)));
        let expected: Vec<_> = (0..).zip(loads).map(|(n, bytes)| format!("{n} of {bytes}")).collect();
        assert_eq!(notes_of(&nodes, "b", loads.len()).await, expected);
    }

    async fn a_process_that_is_given_up_gives_its_link_no_result(site) {
        let (_host, nodes) = open(&site, &["a", "b"]).await;
        let skip = async {
            until_status(&nodes, "b", Status::SetAside).await;
            nodes.resume_skipping("b").await.unwrap();
        };
        let (answer, ()) = tokio::join!(nodes.call("a", NodeEvent::ask_to_divide("b".into())), skip);
        assert_eq!(kind_of(answer), LinkErrorKind::Halted);
    }

    async fn a_fault_in_a_route_sets_its_sender_aside(site) {
        let (_host, nodes) = open(&site, &["a"]).await;
        nodes.send("a", NodeEvent::PassNowhere).await.unwrap();
        let summary = nodes.summary("a").await.unwrap();
        assert_eq!((summary.status, summary.kept_inputs), (Status::SetAside, 1));
        assert!(summary.trouble.unwrap().contains("links.rs"));
    }

    async fn a_skip_gives_up_the_link_with_the_fault_and_not_the_event_that_led_to_it(site) {
        let (_host, nodes) = open(&site, &["a"]).await;
        let call = || nodes.call_once("a", "k", NodeEvent::pass_nowhere_later());
        let wake = async {
            nodes.wait_until("a", |node| node.waiting == 1).await.unwrap();
            nodes.send("a", NodeEvent::Open).await.unwrap();
        };
        assert_eq!(refusal(tokio::join!(call(), wake).0), ErrorKind::SetAside);
        nodes.resume_skipping("a").await.unwrap();
        assert_eq!(call().await, Ok(true));
    }

    async fn a_type_that_the_host_lacks_is_named_and_waited_for(site) {
        let (host, nodes) = site.open::<Node>(site.with::<Node>(Host::builder())).await;
        let run = || NodeEvent::run("j".into(), 1);
        let error = nodes.or_start(Node::new()).call_once("a", "k", run()).await.unwrap_err();
        assert!(error.kind() == ErrorKind::SetAside && error.to_string().contains("`client::<Job>`"), "{error}");
        host.shutdown().await;

        let (_host, nodes) = open(&site, &[]).await;
        until_status(&nodes, "a", Status::Running).await;
        assert_eq!(nodes.call_once("a", "k", run()).await, Ok(Ok(1)));
    }

    async fn links_under_way_follow_an_upgrade_of_both_sides(site) {
        let (host, nodes) = open(&site, &["open", "kept"]).await;
        let run = |id, millis| nodes.call_once(id, "k", NodeEvent::run(String::from(id), millis));
        let jobs = host.machines::<Job>().unwrap();
        // One job ends after the upgrade. The other's result is stored before it, and is read after it.
        tokio::select! {
            result = run("open", 5000) => panic!("{result:?}"),
            () = async {
                let failing = async {
                    eventually(async || jobs.read("kept").await.is_ok()).await;
                    nodes.send("kept", NodeEvent::Divide).await.unwrap();
                };
                assert_eq!(refusal(tokio::join!(run("kept", 1500), failing).0), ErrorKind::SetAside);
                eventually(async || nodes.summary("kept").await.unwrap().kept_inputs == 1).await;
            } => host.shutdown().await,
        }

        let as_text = |millis: u64| format!("{millis} ms");
        let builder = site.with::<later::Job>(site.with::<later::Node>(Host::builder()));
        let builder = builder.upgrade::<later::Job>(move |saved| saved.convert("main.(result)", as_text).map(drop));
        let builder = builder.upgrade::<later::Node>(move |saved| {
            saved.convert("job", |result: Linked<u64>| result.map(as_text))?.rename("job", "task");
            saved.remove("divisor").remove("is_open").remove("waiting").rename("divide", "idle");
            Ok(())
        });
        let (_host, nodes) = site.open::<later::Node>(builder).await;
        nodes.resume("kept").await.unwrap();
        for (id, text) in [("kept", "1500 ms"), ("open", "5000 ms")] {
            assert_eq!(nodes.call_once(id, "k", later::NodeEvent::run(id.into(), 0)).await, Ok(Ok(text.into())));
        }
    }

    async fn a_parent_gathers_many_children(site) {
        let (_host, nodes) = open(&site, &["a"]).await;
        assert_eq!(nodes.call("a", NodeEvent::run_all(300)).await, Ok(300));
    }
}
