//! A database of schema version 1. Every release must open it whole, so it is never written again.

use std::time::{Duration, SystemTime};

use asm_durable::{Host, Key, Status};
use asm_runtime::{Ticket, asm};

use crate::run;
use crate::site::Site;

asm! {
    /// The sample is of this machine, so it must not change.
    #[asm(service, snapshot)]
    machine Sample {
        dynamic log: Vec<String> = Vec::new();
        dynamic divisor: u32 = 0;
        external ask(how: String): String;
        external tell(how: String);
        timer nap(seconds: u64) = Duration::from_secs(seconds);

        on query(how: String) { log.push(ask(how).await); }
        on sleep(seconds: u64) { nap(seconds).await; log.push("awake".into()); }
        on divide(n: u32) { log.push((n / divisor).to_string()); }
        on close(how: String) { issue tell(how); halt := true; }
    }
}

struct Echo;

impl SampleService for Echo {
    async fn ask(&self, _: Ticket, how: String) -> String {
        how
    }

    async fn tell(&self, _: Ticket, _: String) {}
}

#[test]
fn the_sample_opens_whole() {
    run(async {
        let site = Site::sqlite();
        std::fs::write(site.file(), include_bytes!("samples/v1.db")).unwrap();
        let host = Host::builder().serve::<Sample>(Echo).sqlite(site.file()).await.unwrap();
        let samples = host.machines::<Sample>().unwrap();
        let log =
            async |id, lines| samples.wait_until(id, |it| it.log.len() >= lines).await.unwrap().log;

        assert_eq!(log("unsent", 1).await, ["never"]);
        assert_eq!(log("failing", 1).await, ["broken"]);
        assert_eq!(log("overdue", 1).await, ["awake"]);
        samples.finished("halted").await.unwrap();
        assert_eq!(samples.delete("finished").await, Ok(true));
        let deadline = samples.summary("asleep").await.unwrap().deadline.unwrap();
        assert_eq!(
            deadline.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs(),
            7_797_825_593
        );

        let key: Key = "Sample.web~2fhook~20~c3~a9.534d86048cce488e.0".parse().unwrap();
        assert_eq!(samples.send_once(key.id(), "it's", SampleEvent::Divide(1)).await, Ok(false));
        assert_eq!(samples.reply(&key, SampleReply::Ask("webhook".into())).await, Ok(true));
        assert_eq!(log(key.id(), 1).await, ["webhook"]);

        let aside = samples.list(Status::SetAside, None, 9).await.unwrap();
        assert_eq!(
            aside.iter().map(|it| (&*it.id, it.kept_inputs)).collect::<Vec<_>>(),
            [("aside", 4)]
        );
        samples.resume_with("aside", |it| it.divisor = 2).await.unwrap();
        assert_eq!(log("aside", 4).await, ["3", "kept", "4", "huge"]);
    });
}
