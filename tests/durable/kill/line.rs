//! Calls in both directions between a test and a shop, as lines of JSON on the shop's pipes.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use asm_durable::{Error, Key};
use asm_runtime::asm;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::sync::{mpsc, oneshot};

use crate::checkout::Receipt;

asm! {
    /// Unlike a cancel, its event shows if it acts twice. A call gives the order its place in the list.
    #[asm(service, snapshot)]
    pub machine Tally {
        dynamic orders: Vec<u32> = Vec::new();
        timer moment = Duration::from_millis(20);
        on count(order: u32): usize {
            if order % 4 == 0 { moment.await; }
            orders.push(order);
            orders.len() - 1
        }
    }
}

/// What the test asks of a shop.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    Start {
        order: u32,
        cents: u64,
        patience: Duration,
    },
    Cancel(u32),
    Count {
        tally: u32,
        order: u32,
    },
    /// The same by `call_once`.
    Place {
        tally: u32,
        order: u32,
    },
    Webhook(Key, Option<Receipt>),
    Finished(u32),
    Counted(u32),
    /// Starts a transfer, and waits for its end.
    Transfer {
        number: u32,
        accounts: [u32; 2],
        cents: u64,
        delay: Duration,
        patience: Duration,
    },
    Balance(u32),
}

pub type Outcome = Result<Value, Error>;

/// What a shop asks of the payment service and the warehouse.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Request {
    Reserve,
    Release,
    Charge { attempt: u32, cents: u64 },
    Refund(Receipt),
    Ship,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Response {
    Done(bool),
    Charged(Option<Receipt>),
    /// A webhook follows.
    Accepted,
}

#[derive(Serialize, Deserialize)]
enum Frame {
    Call(u64, Value),
    Answer(u64, Value),
}

/// `None` once the other side is gone.
type Callers = Mutex<Option<HashMap<u64, oneshot::Sender<Value>>>>;

#[derive(Clone)]
pub struct Line {
    frames: mpsc::UnboundedSender<Frame>,
    callers: Arc<Callers>,
    numbers: Arc<AtomicU64>,
}

impl Line {
    pub fn new(mut output: impl AsyncWrite + Unpin + Send + 'static) -> Self {
        let (frames, mut queue) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            let mut batch = Vec::new();
            while queue.recv_many(&mut batch, usize::MAX).await > 0 {
                let lines = batch.drain(..).map(|it| serde_json::to_string(&it).unwrap() + "\n");
                _ = output.write_all(lines.collect::<String>().as_bytes()).await;
                _ = output.flush().await;
            }
        });
        Self {
            frames,
            callers: Arc::new(Mutex::new(Some(HashMap::new()))),
            numbers: Arc::default(),
        }
    }

    /// Returns when the other side is gone.
    pub async fn serve<Call: DeserializeOwned, F>(
        self,
        input: impl AsyncRead + Unpin,
        answer: impl Fn(Call) -> F,
    ) where
        F: Future<Output: Serialize> + Send + 'static,
    {
        let mut lines = BufReader::new(input).lines();
        // A kill can cut the last line short.
        while let Ok(Some(Ok(frame))) =
            lines.next_line().await.map(|it| it.map(|it| serde_json::from_str(&it)))
        {
            match frame {
                Frame::Call(number, call) => {
                    let (frames, answer) =
                        (self.frames.clone(), answer(serde_json::from_value(call).unwrap()));
                    tokio::spawn(async move {
                        _ = frames.send(Frame::Answer(
                            number,
                            serde_json::to_value(answer.await).unwrap(),
                        ));
                    });
                }
                Frame::Answer(number, value) => {
                    let caller =
                        self.callers.lock().unwrap().as_mut().and_then(|it| it.remove(&number));
                    _ = caller.unwrap().send(value);
                }
            }
        }
        self.callers.lock().unwrap().take();
    }

    /// `None` if the other side dies first.
    pub async fn call<T: DeserializeOwned>(&self, call: impl Serialize) -> Option<T> {
        let (number, (caller, answer)) =
            (self.numbers.fetch_add(1, Ordering::Relaxed), oneshot::channel());
        self.callers.lock().unwrap().as_mut()?.insert(number, caller);
        self.frames.send(Frame::Call(number, serde_json::to_value(call).unwrap())).ok()?;
        Some(serde_json::from_value(answer.await.ok()?).unwrap())
    }
}
