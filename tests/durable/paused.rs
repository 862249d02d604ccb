//! A host in memory, on a paused clock.

use std::time::Duration;

use asm_durable::{ErrorKind, Host, Retry};
use tokio::time::{Instant, sleep};

use crate::contract::{Clerk, Desk, DeskEvent, log_of, query, start_with};
use crate::refusal;
use crate::site::Site;

const MONTH: Duration = Duration::from_secs(30 * 24 * 60 * 60);

#[tokio::test(start_paused = true)]
async fn a_month_passes_at_once_and_goes_on_in_the_next_host() {
    let site = Site::memory();
    let start = Instant::now();
    let (_, desks) = site.host::<Desk>(Clerk::default()).await;
    let race = |months: u32| DeskEvent::Race("later".into(), (MONTH * months).as_millis() as u64);
    start_with(&desks, "a", &[race(1), race(2)]).await;
    sleep(MONTH - Duration::from_millis(1)).await;
    assert_eq!(desks.read("a").await.unwrap().log, [""; 0]);
    sleep(Duration::from_millis(1)).await;
    assert_eq!(desks.read("a").await.unwrap().log, ["timeout"]);

    let (_, desks) = site.host::<Desk>(Clerk::default()).await;
    log_of(&desks, "a", 2).await;
    assert_eq!(start.elapsed(), 2 * MONTH);
}

#[tokio::test(start_paused = true)]
async fn waits_double_up_to_the_longest_and_are_spread() {
    let site = Site::memory();
    let clerk = Clerk::default();
    let policy = Retry::new().backoff(MONTH, 4 * MONTH).max_attempts(5);
    let builder = site.builder::<Desk>(clerk.clone()).retry::<Desk>(move |_| policy);
    let (_, desks) = site.open::<Desk>(builder).await;
    let start = Instant::now();
    let mut ends = tokio::task::JoinSet::new();
    for id in (0..50).map(|n| n.to_string()) {
        start_with(&desks, &id, &[query("broken")]).await;
        let desks = desks.clone();
        ends.spawn(async move {
            assert_eq!(refusal(desks.finished(&id).await), ErrorKind::SetAside);
            start.elapsed().div_duration_f64(MONTH)
        });
    }
    let mut months = ends.join_all().await;
    months.sort_by(f64::total_cmp);
    // The waits are of 1, 2, 4 and 4 months, less up to a quarter.
    assert!(months[0] >= 8.25 && months[49] <= 11.01 && months[49] - months[0] > 0.5, "{months:?}");
    assert_eq!(clerk.keys().len(), 250);
}

#[tokio::test]
async fn only_a_host_in_memory_has_a_successor_and_only_one() {
    let after = async |host| Host::builder().client::<Desk>().in_memory_after(host).await;
    let site = Site::sqlite();
    let (on_disk, desks) = site.host::<Desk>(Clerk::default()).await;
    assert_eq!(refusal(after(&on_disk).await), ErrorKind::Invalid);
    start_with(&desks, "a", &[]).await;
    let first = Host::builder().client::<Desk>().in_memory().await.unwrap();
    assert_eq!(refusal(first.backup(site.file().with_extension("copy")).await), ErrorKind::Invalid);
    after(&first).await.unwrap();
    assert_eq!(refusal(after(&first).await), ErrorKind::Invalid);
}
