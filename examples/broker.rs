//! The paper's broker: sells to the first client who accepts, and apologises to a late one.

use std::error::Error;

use asm_runtime::{Machine, Status, Ticket};

#[path = "machines/broker.rs"]
mod broker;
use broker::{Broker, BrokerQuery, BrokerReply};

/// Runs the broker as far as it can go, and returns what it sent.
fn advance(machine: &mut Machine<Broker>) -> Result<Vec<(Ticket, BrokerQuery)>, Box<dyn Error>> {
    let mut sent = Vec::new();
    loop {
        let status = machine.run()?;
        while let Some((ticket, query)) = machine.next_query() {
            match query {
                BrokerQuery::Q0 => println!("  broker offers the shares to client 0"),
                BrokerQuery::Q1 => println!("  broker offers the shares to client 1"),
                BrokerQuery::Letter(client) => {
                    println!("  broker writes to client {client}: sorry, sold")
                }
            }
            sent.push((ticket, query));
        }
        if status != Status::Stepped {
            let Broker { s0, s1, a0, a1, .. } = machine.state();
            println!("  {status:?}, with s0 = {s0}, s1 = {s1}, a0 = {a0:?}, a1 = {a1:?}");
            return Ok(sent);
        }
    }
}

/// Plays the clients' answers to the first two offers, in the given order.
fn scene(title: &str, answers: [(usize, bool); 2]) -> Result<Vec<BrokerQuery>, Box<dyn Error>> {
    println!("{title}");
    let mut machine = Machine::new(Broker::new());
    let offers = advance(&mut machine)?;
    let mut afterwards = Vec::new();
    for (client, accepts) in answers {
        let reply = if client == 0 { BrokerReply::Q0(accepts) } else { BrokerReply::Q1(accepts) };
        let delivery = machine.reply(offers[client].0, reply)?;
        println!(
            "  client {client} {} ({delivery:?})",
            if accepts { "accepts" } else { "refuses" }
        );
        afterwards.extend(advance(&mut machine)?.into_iter().map(|(_, query)| query));
    }
    println!();
    Ok(afterwards)
}

fn main() -> Result<(), Box<dyn Error>> {
    let sent =
        scene("Both accept. The loser's answer comes late and is kept.", [(1, true), (0, true)])?;
    assert_eq!(sent, [BrokerQuery::Letter(0)]);

    let sent = scene("One refuses, so the broker waits for the other.", [(0, false), (1, true)])?;
    assert_eq!(sent, []);

    let sent = scene("Both refuse, and the broker offers again.", [(0, false), (1, false)])?;
    assert_eq!(sent, [BrokerQuery::Q0, BrokerQuery::Q1]);
    Ok(())
}
