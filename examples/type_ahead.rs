//! A search as you type, in which only the newest reply is shown. The explorer checks that for every
//! order of keys, timers and replies. The same search in plain tokio stands beside it.

use std::error::Error;
use std::time::Duration;

use asm_runtime::explore::Explorer;
use asm_runtime::{Driver, Machine, Ticket, asm};
use tokio::sync::watch;
use tokio::time::sleep;

/// How long the keys must rest before a search begins.
const QUIET: Duration = Duration::from_millis(200);

asm! {
    #[asm(service, no_lost_replies)]
    machine TypeAhead {
        dynamic text: String = String::new();
        dynamic shown: Vec<String> = Vec::new();
        #[asm(droppable)] external suggest(text: String): Vec<String>;
        timer quiet = QUIET;
        on typed(new: String) {
            text := new;
            select {
                until(text != new) => {}
                async { quiet.await; shown := suggest(new).await; } => {}
            }
        }
    }
}

fn in_tokio() -> (watch::Sender<String>, watch::Receiver<Vec<String>>) {
    let (keys, mut text) = watch::channel(String::new());
    let (show, shown) = watch::channel(Vec::new());
    tokio::spawn(async move {
        while text.changed().await.is_ok() {
            let new = text.borrow_and_update().clone();
            let search = async {
                sleep(QUIET).await;
                suggest(&new).await
            };
            tokio::select! {
                biased;
                _ = text.changed() => text.mark_changed(),
                found = search => drop(show.send(found)),
            }
        }
    });
    (keys, shown)
}

fn words(text: &str) -> Vec<String> {
    let all = ["rain", "rule", "run", "rust"].into_iter();
    all.filter(|word| word.starts_with(text)).map(String::from).collect()
}

/// A shorter text takes longer, so an old reply can overtake a new one.
async fn suggest(text: &str) -> Vec<String> {
    sleep(Duration::from_secs(3) / text.len() as u32).await;
    words(text)
}

struct Index;

impl TypeAheadService for Index {
    async fn suggest(&self, _: Ticket, text: String) -> Vec<String> {
        suggest(&text).await
    }
}

const KEYS: [&str; 3] = ["r", "ru", "rus"];

fn check() {
    let report = Explorer::new(TypeAhead::new(), |query| match query {
        TypeAheadQuery::Suggest(text) => vec![TypeAheadReply::Suggest(words(text))],
        TypeAheadQuery::Quiet => unreachable!("the explorer fires timers"),
    })
    .events(KEYS.map(|text| TypeAheadEvent::Typed(text.into())))
    .each_step("only the newest reply is shown", |step| {
        let now = step.after();
        let TypeAhead { text, shown, .. } = now.state();
        *shown == step.before().state().shown || *shown == words(text)
    })
    .at_the_end("the last text gets its reply", |end| {
        end.state().text.is_empty() || end.state().shown == words(&end.state().text)
    })
    .check();
    println!("{report}");
    report.assert_passed();
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() -> Result<(), Box<dyn Error>> {
    check();

    let mut driver = Driver::with_service(Machine::new(TypeAhead::new()), Index);
    let handle = driver.handle();
    let (keys, shown) = in_tokio();
    let typist = async {
        for text in KEYS {
            handle.send(TypeAheadEvent::Typed(text.into())).await?;
            keys.send(text.into())?;
            sleep(2 * QUIET).await;
        }
        sleep(Duration::from_secs(10)).await;
        Ok::<_, Box<dyn Error>>(())
    };
    tokio::select! {
        typed = typist => typed?,
        ran = driver.run() => panic!("the driver has stopped: {ran:?}"),
    }
    println!("shown: {:?}", driver.machine().state().shown);
    assert_eq!(driver.machine().state().shown, ["rust"]);
    assert_eq!(*shown.borrow(), ["rust"]);
    Ok(())
}
