//! What the host makes of the server's ways: registration, cancels, limits and refusals.

use asm_durable::{ErrorKind, Host, Restate, Retry, Status, limits};
use asm_runtime::{Ticket, asm};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{ADMIN, INGRESS, free_address, http, send, shared_server, sql};
use crate::contract::{Clerk, Desk, DeskEvent, answer, log_of, note, query, start_with};
use crate::site::Site;
use crate::{eventually, refusal, run};

/// The names of the handlers of a type's invocations for which this SQL holds, with their ids.
async fn invocations(name: &str, condition: &str) -> Vec<(String, String)> {
    let query = format!(
        "SELECT target_handler_name AS handler, id FROM sys_invocation
         WHERE target_service_name = '{name}' AND {condition} ORDER BY handler"
    );
    let text = |value: &serde_json::Value| value.as_str().unwrap().to_owned();
    sql(query).await.iter().map(|row| (text(&row["handler"]), text(&row["id"]))).collect()
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn a_worker_runs_a_type_without_a_service_but_takes_it_from_no_other() {
    run(async {
        let site = Site::restate();
        let client = async || {
            let builder = Host::builder().client::<Desk>().named::<Desk>(site.name::<Desk>());
            builder.restate(shared_server().listen(free_address())).await.unwrap()
        };
        let first = client().await;
        start_with(&first.machines().unwrap(), "a", &[query("waits")]).await;
        let _server = site.host::<Desk>(Clerk::default()).await;
        let desks = client().await.machines::<Desk>().unwrap();
        assert_eq!(log_of(&desks, "a", 1).await, ["waits"]);
        desks.send("a", query("served")).await.unwrap();
        log_of(&desks, "a", 2).await;
    });
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn a_worker_registers_only_what_has_changed_and_notices_a_renamed_type() {
    run(async {
        let site = Site::restate();
        let name = site.name::<Desk>();
        let revision = async || {
            let (_, text) = send(http().get(format!("{ADMIN}/services/{name}"))).await;
            serde_json::from_str::<serde_json::Value>(&text).unwrap()["revision"].as_u64()
        };
        for id in ["a", "b"] {
            let (host, desks) = site.host::<Desk>(Clerk::default()).await;
            start_with(&desks, id, &[]).await;
            assert_eq!((revision().await, host.counters().stranded_types), (Some(1), 0));
            host.shutdown().await;
        }
        let renamed = site.builder::<Desk>(Clerk::default()).named::<Desk>(format!("{name}2"));
        assert_eq!(site.open::<Desk>(renamed).await.0.counters().stranded_types, 1);
    });
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn a_refusal_that_lasts_is_not_called_unavailable() {
    run(async {
        let site = Site::restate();
        let client = |name: &str| Host::builder().client::<Desk>().named::<Desk>(name);
        for name in ["restate", "RestateOrder", "openapi"] {
            assert_eq!(refusal(client(name).restate(shared_server()).await), ErrorKind::Invalid);
        }
        let host = client(&site.name::<Desk>()).restate(shared_server()).await.unwrap();
        assert_eq!(refusal(host.machines::<Desk>().unwrap().read("a").await), ErrorKind::Invalid);

        let address = free_address();
        let listener = tokio::net::TcpListener::bind(address).await.unwrap();
        tokio::spawn(async move {
            let (mut stream, _) = listener.accept().await.unwrap();
            assert!(stream.read(&mut [0; 4096]).await.unwrap() > 0);
            stream.write_all(b"HTTP/1.1 413 Too Large\r\ncontent-length: 0\r\n\r\n").await.unwrap();
            _ = stream.read_to_end(&mut Vec::new()).await;
        });
        let host = client("Desk").restate(Restate::new(&format!("http://{address}"), ADMIN)).await;
        let desks = host.unwrap().machines::<Desk>().unwrap();
        assert_eq!(refusal(desks.send("a", note("")).await), ErrorKind::TooLarge);
    });
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn a_cancel_loses_no_query_and_no_timer() {
    run(async {
        let site = Site::restate();
        let second = std::time::Duration::from_secs(1);
        let builder = site.builder::<Desk>(Clerk::default());
        let (_, desks) = site
            .open::<Desk>(builder.retry::<Desk>(move |_| Retry::new().backoff(second, second)))
            .await;
        start_with(&desks, "a", &[query("slow"), query("flaky"), DeskEvent::Sleep(1400)]).await;
        let name = site.name::<Desk>();
        let mut cancelled = Vec::new();
        for _ in 0..3 {
            for (handler, id) in invocations(&name, "status IN ('running', 'suspended')").await {
                send(http().patch(format!("{ADMIN}/invocations/{id}/cancel"))).await;
                cancelled.push(handler);
            }
        }
        assert!(!cancelled.is_empty());
        let mut log = log_of(&desks, "a", 3).await;
        log.sort();
        assert_eq!(log, ["awake", "flaky", "slow"], "{cancelled:?}");
    });
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn an_event_that_cannot_be_read_keeps_its_key() {
    run(async {
        let site = Site::restate();
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "a", &[]).await;
        let event = json!({ "of a later release": 1, "idempotency_key": "k" });
        let input = json!({ "arrival": { "news": { "event": event } } }).to_string();
        for expected in [r#"{"Ok":true}"#, r#"{"Ok":false}"#] {
            let request = http().post(format!("{INGRESS}/{}/a/input", site.name::<Desk>()));
            assert_eq!(send(request.body(input.clone())).await.1, expected);
        }
        assert_eq!(desks.send_once("a", "k", note("again")).await, Ok(false));
    });
}

asm! {
    #[asm(service, snapshot)]
    machine Fetcher {
        dynamic fetched: u32 = 0;
        dynamic is_late: bool = false;
        dynamic is_mended: bool = false;
        external fetch: String;
        timer patience = std::time::Duration::from_secs(20);
        on begin(count: u32) { for _n in 0..count { spawn one(); } if !is_mended { spawn trip(); } }
        process trip { if !is_mended { fail "a bug"; } }
        process one {
            select { fetch => { fetched += 1; } patience => { is_late := true; } }
        }
    }
}

impl FetcherService for () {
    async fn fetch(&self, _: Ticket) -> String {
        // Each of these takes four bytes in a record.
        "\"".repeat(limits::PAYLOAD_BYTES / 2 - 1000)
    }
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn replies_beyond_the_room_of_a_record_wait_and_keep_their_places() {
    run(async {
        let site = Site::restate();
        let (_, fetchers) = site.host::<Fetcher>(()).await;
        fetchers.start("a", Fetcher::new()).await.unwrap();
        fetchers.send("a", FetcherEvent::Begin(7)).await.unwrap();
        let name = site.name::<Fetcher>();
        eventually(async || {
            !invocations(&name, "status = 'scheduled' AND target_handler_name = 'input'")
                .await
                .is_empty()
        })
        .await;
        eventually(async || fetchers.summary("a").await.unwrap().kept_inputs == 7).await;
        let size =
            sql(format!("SELECT value_length FROM state WHERE service_name = '{name}'")).await;
        assert!(size[0]["value_length"].as_u64().unwrap() < 11 << 20, "{size:?}");
        // Every reply came before its deadline, however long this test has taken since.
        _ = fetchers.resume_with("a", |it| it.is_mended = true).await;
        eventually(async || fetchers.summary("a").await.unwrap().status == Status::Running).await;
        let state = fetchers.read("a").await.unwrap();
        assert_eq!((state.fetched, state.is_late), (7, false));
    });
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn a_quick_query_needs_no_invocation_of_its_own() {
    run(async {
        let site = Site::restate();
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        // The first queries do have one, and so does one that comes with a backlog.
        for id in (0..).map(|n: u32| n.to_string()) {
            start_with(&desks, &id, &[DeskEvent::CloseAsking("quick".into())]).await;
            assert_eq!(desks.finished(&id).await.unwrap().receipt.unwrap(), "quick");
            let made =
                invocations(&site.name::<Desk>(), &format!("target_service_key = '{id}'")).await;
            if !made.is_empty() && made.iter().all(|(handler, _)| handler != "attempt") {
                break;
            }
            assert!(id.len() < 2, "{made:?}");
        }
    });
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn a_wait_does_not_poll() {
    run(async {
        let site = Site::restate();
        let clerk = Clerk::default();
        let (host, desks) = site.host::<Desk>(clerk.clone()).await;
        start_with(&desks, "a", &[DeskEvent::CloseAsking("later".into())]).await;
        let wait = |id| {
            let desks = desks.clone();
            tokio::spawn(async move { desks.finished(id).await })
        };
        let finished = wait("a");
        let name = site.name::<Desk>();
        let condition = "status = 'suspended' AND target_handler_name = 'wait'";
        eventually(async || invocations(&name, condition).await.len() == 1).await;
        desks.reply(&clerk.key(0).await, answer("paid")).await.unwrap();
        let patience = std::time::Duration::from_secs(30);
        assert!(tokio::time::timeout(patience, finished).await.unwrap().unwrap().is_ok());

        let any = "target_handler_name IN ('read', 'wait')";
        eventually(async || invocations(&name, any).await.is_empty()).await;

        start_with(&desks, "b", &[]).await;
        let stopped = wait("b");
        eventually(async || invocations(&name, condition).await.len() == 1).await;
        host.shutdown().await;
        assert_eq!(refusal(stopped.await.unwrap()), ErrorKind::Stopped);
    });
}
