//! A record and journals of the first release. Every release must take them, so they are never
//! written again.
//!
//! Each line of the journals has a handler's name, and in hexadecimal what server 1.8.1 sent to have
//! an invocation replayed whose end had been lost.

use asm_durable::{Host, Key, Status};
use serde_json::json;

use super::{ADMIN, free_address, http, insist_on_loopback, send, shared_server};
use crate::sample::{Echo, Sample, SampleReply};
use crate::site::Site;
use crate::{eventually, run};

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn the_record_loads_whole() {
    run(async {
        let site = Site::restate();
        let (_, samples) = site.host::<Sample>(Echo).await;
        let name = site.name::<Sample>();
        let record = include_bytes!("../samples/restate-v1.record").as_slice();
        let state = json!({ "object_key": "a", "new_state": { "record": record } });
        let request = http().post(format!("{ADMIN}/services/{name}/state"));
        assert_eq!(send(request.body(state.to_string())).await.0, 202);
        eventually(async || samples.summary("a").await.is_ok()).await;

        let aside = samples.list(Status::SetAside, None, 9).await.unwrap();
        assert_eq!((aside[0].kept_inputs, aside[0].waits_for.len()), (1, 3));
        let key: Key = format!("{name}.a.0998b9b8b72e0fc9.2").parse().unwrap();
        assert_eq!(samples.reply(&key, SampleReply::Ask("webhook".into())).await, Ok(true));
        samples.resume_with("a", |it| it.divisor = 2).await.unwrap();
        let mut log = samples.wait_until("a", |it| it.log.len() == 5).await.unwrap().log;
        log[3..].sort();
        assert_eq!(log, ["now", "awake", "3", "kept", "webhook"]);
        assert!(samples.summary("a").await.unwrap().deadline.is_some());
    });
}

/// The types of messages in Restate's protocol.
const ERROR: u16 = 0x0002;
const END: u16 = 0x0003;
const PROPOSAL: u16 = 0x0005;
const OUTPUT: u16 = 0x0401;

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn the_journals_replay() {
    run(async {
        insist_on_loopback();
        let worker = free_address();
        let builder = Host::builder().serve::<Sample>(Echo);
        let _host = builder.restate(shared_server().listen(worker)).await.unwrap();
        let client = reqwest::Client::builder().no_proxy().http2_prior_knowledge().build().unwrap();
        let mut unfinished = 0;
        for line in include_str!("../samples/restate-v1.journals").lines() {
            let (handler, digits) = line.split_once(' ').unwrap();
            let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
            let journal: Vec<_> = (0..digits.len()).step_by(2).map(byte).collect();
            let request = client.post(format!("http://{worker}/invoke/Sample/{handler}"));
            let request = request.header("content-type", "application/vnd.restate.invocation.v7");
            let answer = request.body(journal).send().await.unwrap().bytes().await.unwrap();
            let mut types = Vec::new();
            let mut rest = &answer[..];
            while let Some((&[a, b, _, _, c, d, e, f], body)) = rest.split_first_chunk() {
                types.push(u16::from_be_bytes([a, b]));
                rest = &body[u32::from_be_bytes([c, d, e, f]) as usize..];
            }
            let text = String::from_utf8_lossy(&answer);
            assert!(!types.contains(&ERROR), "{handler}: {text}");
            // One query was still failing, and goes on to the present handler of attempts.
            if types.contains(&PROPOSAL) && text.contains("forward") {
                unfinished += 1;
            } else {
                assert_eq!(types, [OUTPUT, END], "{handler}: {text}");
            }
        }
        assert_eq!(unfinished, 1);
    });
}
