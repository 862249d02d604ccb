//! A write to five replicas that goes on at three acknowledgements and repairs from the late ones.

use std::error::Error;

use asm_runtime::{Machine, Status};

#[path = "machines/replicator.rs"]
mod replicator;
use replicator::{REPLICAS, Replicator, ReplicatorQuery, ReplicatorReply};

fn main() -> Result<(), Box<dyn Error>> {
    let mut stored = [None; REPLICAS];
    let mut machine = Machine::new(Replicator::new(7));
    machine.run()?;
    let writes: Vec<_> =
        std::iter::from_fn(|| machine.next_query()).map(|(ticket, _)| ticket).collect();
    println!("the value goes to {} replicas", writes.len());

    let mut committed_after = None;
    for (count, (replica, accepts)) in
        (1..).zip([(4, true), (0, true), (2, true), (1, false), (3, true)])
    {
        stored[replica] = accepts.then_some(7);
        let delivery = machine.reply(writes[replica], ReplicatorReply::Write(accepts))?;
        println!(
            "replica {replica} {} ({delivery:?})",
            if accepts { "acknowledges" } else { "refuses" }
        );
        let status = machine.run_with(|query| {
            let ReplicatorQuery::Repair(replica, value) = query else {
                unreachable!("all writes are out")
            };
            println!("  replica {replica} is repaired");
            stored[replica] = Some(value);
            ReplicatorReply::Repair(true)
        })?;
        if machine.state().committed && committed_after.is_none() {
            println!("  the write is committed");
            committed_after = Some(count);
        }
        assert_eq!(status == Status::Halted, count == REPLICAS);
    }
    println!("the replicas hold {stored:?}");
    assert_eq!(committed_after, Some(3));
    assert_eq!(stored, [Some(7); REPLICAS]);
    Ok(())
}
