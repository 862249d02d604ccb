//! Every end that the host reaches is one that `explore::System` finds.

#[path = "../api/system/actor.rs"]
mod actor;

use std::collections::BTreeSet;
use std::time::Duration;

use actor::{Actor, Case, IDS, Op, To, View};
use asm_durable::{ErrorKind, Host};
use tokio::time::sleep;

/// A host cannot start two machines at once, so the first starts the other, and goes on.
fn with_one_start(mut case: Case) -> Case {
    let empty = case.scripts.len() - 1;
    for (id, script) in case.starts.split_off(1) {
        case.scripts[0]
            .insert(0, Op::Post(To { id: id.into(), script: empty, start: Some(script) }));
    }
    case
}

/// Runs the case until nothing more happens.
async fn end_on_the_host(case: &Case) -> View {
    let host = Host::builder().client::<Actor>().in_memory().await.unwrap();
    let actors = host.machines::<Actor>().unwrap();
    for (id, script) in &case.starts {
        actors.start(id, case.actor(*script)).await.unwrap();
    }
    sleep(Duration::from_secs(3600)).await;
    let mut view = View::new();
    for id in IDS {
        match actors.read(id).await {
            Ok(actor) => _ = view.insert(id.into(), (actor.log, actor.halt)),
            Err(error) => assert_eq!(error.kind(), ErrorKind::NotFound),
        }
    }
    host.shutdown().await;
    view
}

#[tokio::test(start_paused = true)]
async fn the_host_ends_only_where_a_system_can() {
    let mut ends = BTreeSet::new();
    for seed in 0..150 {
        let case = with_one_start(Case::random(seed));
        let Some([_, found]) = case.explore(1_500) else { continue };
        let end = end_on_the_host(&case).await;
        assert!(found.contains(&end), "seed {seed}: {end:?} is not among {found:?} of {case:?}");
        ends.insert(end);
    }
    assert!(ends.len() >= 80, "{}", ends.len());
}
