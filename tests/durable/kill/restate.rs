//! The same on Restate: a worker, the server, and one node of three are killed.

use std::time::Duration;

use super::{ORDERS, World, run, seed};
use crate::restate::{Node, cluster, free_address};

fn world(server: &Node) -> World {
    let arguments = vec![server.ingress_url(), server.admin_url(), free_address().to_string()];
    World::new(arguments, Duration::from_secs(2))
}

async fn random_moment(world: &World, random: &mut fastrand::Rng, after: u32) {
    world.progress(after + random.u32(..ORDERS / 5)).await;
    tokio::time::sleep(Duration::from_micros(random.u64(..200_000))).await;
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn a_worker_is_killed() {
    run(async {
        let nodes = cluster(1).await;
        let world = world(&nodes[0]);
        world.trade(world.kill_shops(2, 100)).await;
        world.assert_a_kill_has_hit_a_query();
    });
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn workers_and_the_server_are_killed_during_transfers() {
    run(async {
        let mut nodes = cluster(1).await;
        let world = world(&nodes[0]);
        let server = async {
            random_moment(&world, &mut fastrand::Rng::with_seed(seed()), 100).await;
            nodes[0].kill().await;
            nodes[0].start();
        };
        // No worker can start while the server is down, so the two kinds of kill lie apart.
        let killer = async { tokio::join!(world.kill_shops(2, 450), server).0 };
        world.bank(killer).await;
    });
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn the_server_is_killed() {
    run(async {
        let (mut nodes, mut random) = (cluster(1).await, fastrand::Rng::with_seed(seed()));
        let world = world(&nodes[0]);
        let shop = world.start_shop();
        let killer = async {
            for after in [100, 400, 700] {
                random_moment(&world, &mut random, after).await;
                nodes[0].kill().await;
                nodes[0].start();
            }
            (3, vec![shop])
        };
        world.trade(killer).await;
    });
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn one_node_of_three_is_killed_for_good() {
    run(async {
        let (mut nodes, mut random) = (cluster(3).await, fastrand::Rng::with_seed(seed()));
        let victim = random.usize(..3);
        let world = world(&nodes[(victim + 1) % 3]);
        let shop = world.start_shop();
        let killer = async {
            random_moment(&world, &mut random, 200).await;
            nodes[victim].kill().await;
            (1, vec![shop])
        };
        world.trade(killer).await;
    });
}
