//! A batch that runs five jobs at a time, each as a machine, and cancels the rest at the first failure.
//! `System` checks narrower batches under every delay, and a large one then runs on a host.

use std::collections::BTreeSet;
use std::time::Duration;

use asm_durable::Host;
use asm_runtime::explore::{System, SystemSituation};
use asm_runtime::{LinkError, Route, Ticket, asm};
use tokio::time::{Instant, sleep};

asm! {
    #[asm(service, snapshot)]
    machine Job {
        static item: u32;
        dynamic cancelled: bool = false;
        external work(item: u32): bool;

        on cancel { cancelled := true; }

        process main: bool {
            select { until(cancelled) => false, is_done = work(item) => is_done }
        }
    }
}

asm! {
    #[asm(snapshot)]
    machine Batch {
        static name: String;
        static items: u32;
        static width: usize;
        dynamic next: u32 = 0;
        dynamic running: BTreeSet<u32> = BTreeSet::new();
        dynamic failed: Option<u32>;
        link job(item: u32): Result<bool, LinkError> = Route::run(format!("{name}/{item}"), Job::new(item));
        link cancel(item: u32) = Route::send::<Job>(format!("{name}/{item}"), JobEvent::Cancel);

        process lane {
            while next < items && failed.is_none() {
                let item: u32 = next;
                next += 1;
                running.insert(item);
                let outcome = job(item).await;
                running.remove(&item);
                if outcome != Ok(true) && failed.is_none() {
                    failed := item;
                    // A cancel cannot overtake the link that starts its job.
                    for other in running.clone() { issue cancel(other); }
                }
            }
        }

        /// Its error is the first item that has failed.
        process main: Result<(), u32> {
            join_all(0..width, |_| lane()).await;
            failed.map_or(Ok(()), Err)
        }
    }
}

fn batch(now: &SystemSituation) -> &Batch {
    now.state("b").expect("it is there from the beginning")
}

fn unfinished(now: &SystemSituation) -> usize {
    now.all::<Job>().filter(|(id, _)| now.result::<Job>(id).is_none()).count()
}

fn check(items: u32, width: usize) {
    let report = System::new()
        .kind::<Batch>(|_| vec![])
        .kind::<Job>(|_| vec![JobReply::Work(true), JobReply::Work(false)])
        .start("b", Batch::new("b".into(), items, width))
        // Some work may never end, and then only a cancel ends its job.
        .replies_may_be_lost()
        .may_rest()
        .always("it keeps to its width", move |now| unfinished(now) <= width)
        .always("no job outlasts it", |now| !batch(now).halt || unfinished(now) == 0)
        .each_step("it starts no job after a failure", |step| {
            batch(step.before()).failed.is_none()
                || batch(step.after()).next == batch(step.before()).next
        })
        .sometimes("all succeed", |now| now.result::<Batch>("b") == Some(&Ok(())))
        .leads_to("a failure ends it", |now| batch(now).failed.is_some(), |now| batch(now).halt)
        .check();
    println!("{items} jobs, {width} at a time: {report}");
    report.assert_passed();
}

/// Item 12 fails after a minute, and any other takes ten.
struct Workshop;

impl JobService for Workshop {
    async fn work(&self, _: Ticket, item: u32) -> bool {
        sleep(Duration::from_secs(if item == 12 { 60 } else { 600 })).await;
        item != 12
    }
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() -> Result<(), asm_durable::Error> {
    check(3, 2);
    check(4, 3);

    let host = Host::builder().client::<Batch>().serve::<Job>(Workshop).in_memory().await?;
    let batches = host.machines::<Batch>()?;
    let jobs = host.machines::<Job>()?;
    let start = Instant::now();
    batches.start("b", Batch::new("b".into(), 100, 5)).await?;
    let result = batches.result("b").await?;
    let minutes = start.elapsed().as_secs() / 60;
    let mut cancelled = Vec::new();
    for item in 0..batches.read("b").await?.next {
        cancelled.extend(jobs.read(&format!("b/{item}")).await?.cancelled.then_some(item));
    }
    println!(
        "100 jobs, 5 at a time: {result:?} after {minutes} minutes, and {cancelled:?} are cancelled"
    );
    assert_eq!((result, minutes, cancelled), (Err(12), 21, vec![10, 11, 13, 14]));
    Ok(())
}
