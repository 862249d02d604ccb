//! Restate servers for tests, and what only that back end has.

mod released;
mod server;

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU16, Ordering};

use asm_durable::{ErrorKind, Host, Restate, Status};
use tokio::process::{Child, Command};

use crate::contract::{Clerk, Desk, log_of, note, query, start_with};
use crate::site::Site;
use crate::{eventually, refusal, run};

const INGRESS: &str = "http://127.0.0.1:8080";
const ADMIN: &str = "http://127.0.0.1:9070";

/// The one that `.ci/restate` starts.
pub fn shared_server() -> Restate {
    Restate::new(INGRESS, ADMIN)
}

/// A server calls out when it starts, and these ports could be someone else's.
pub fn insist_on_loopback() {
    let routes = std::fs::read_to_string("/proc/net/route").unwrap();
    assert!(
        routes.lines().count() <= 1 && std::env::var_os("ASM_RESTATE_SERVER").is_some(),
        "run `.ci/restate`"
    );
}

/// The namespace is ours alone, and the system picks no port this low.
pub fn free_address() -> SocketAddr {
    static PORT: AtomicU16 = AtomicU16::new(20_000);
    ([127, 0, 0, 1], PORT.fetch_add(1, Ordering::Relaxed)).into()
}

fn http() -> reqwest::Client {
    reqwest::Client::builder().no_proxy().build().unwrap()
}

/// Gives the status and the body of the answer.
async fn send(request: reqwest::RequestBuilder) -> (u16, String) {
    let request = request.header("accept", "application/json");
    let response = request.header("content-type", "application/json").send().await.unwrap();
    (response.status().as_u16(), response.text().await.unwrap())
}

/// Gives the rows of a query on the shared server.
async fn sql(query: String) -> Vec<serde_json::Value> {
    let body = serde_json::json!({ "query": query }).to_string();
    let (_, text) = send(http().post(format!("{ADMIN}/query")).body(body)).await;
    let mut table: serde_json::Value = serde_json::from_str(&text).unwrap();
    serde_json::from_value(table["rows"].take()).expect(&text)
}

pub struct Node {
    folder: tempfile::TempDir,
    ingress: SocketAddr,
    admin: SocketAddr,
    process: Option<Child>,
}

impl Node {
    pub fn ingress_url(&self) -> String {
        format!("http://{}", self.ingress)
    }

    pub fn admin_url(&self) -> String {
        format!("http://{}", self.admin)
    }

    pub fn start(&mut self) {
        let mut server = Command::new(std::env::var_os("ASM_RESTATE_SERVER").unwrap());
        server.args(["-c", "restate.toml"]).current_dir(&self.folder).kill_on_drop(true);
        let log = std::fs::File::create(self.folder.path().join("log")).unwrap();
        self.process = Some(server.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap());
    }

    pub async fn kill(&mut self) {
        self.process.take().unwrap().kill().await.unwrap();
    }

    /// It answers this query only once it has joined, and every partition has a leader.
    async fn is_ready(&self) -> bool {
        let request = http().post(self.admin_url() + "/query").header("accept", "application/json");
        let request = request.header("content-type", "application/json");
        let response = request.body(r#"{"query":"SELECT key FROM state"}"#).send().await;
        let Ok(response) = response.and_then(reqwest::Response::error_for_status) else {
            return false;
        };
        response.text().await.is_ok()
    }
}

/// Returns once every node has joined.
pub async fn cluster(size: usize) -> Vec<Node> {
    insist_on_loopback();
    let fabric: Vec<_> = (0..size).map(|_| free_address()).collect();
    let peers: Vec<_> = fabric.iter().map(|address| format!("http://{address}")).collect();
    let node = |(index, address): (usize, &SocketAddr)| {
        let (folder, ingress, admin) =
            (tempfile::tempdir().unwrap(), free_address(), free_address());
        let settings = format!(
            "{}node-name = 'n{index}'\nauto-provision = {}\ndefault-replication = {}\nbind-port = {}\n\
             [metadata-client]\naddresses = {peers:?}\n[ingress]\nbind-port = {}\n[admin]\nbind-port = {}\n",
            include_str!("../restate.toml"),
            index == 0,
            size.min(2),
            address.port(),
            ingress.port(),
            admin.port(),
        );
        std::fs::write(folder.path().join("restate.toml"), settings).unwrap();
        let mut node = Node { folder, ingress, admin, process: None };
        node.start();
        node
    };
    let nodes: Vec<_> = fabric.iter().enumerate().map(node).collect();
    for node in &nodes {
        eventually(async || node.is_ready().await).await;
    }
    nodes
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn an_input_that_cannot_be_read_is_kept_and_blocks_no_other() {
    run(async {
        let site = Site::restate();
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "a", &[]).await;
        let request = http().post(format!("{INGRESS}/{}/a/input", site.name::<Desk>()));
        let request =
            request.header("content-type", "application/json").body("{\"of a later release\":\n1}");
        assert!(request.send().await.unwrap().status().is_success());
        desks.send("a", note("next")).await.unwrap();
        let summary = desks.summary("a").await.unwrap();
        assert_eq!((summary.status, summary.kept_inputs), (Status::SetAside, 2));
        assert_eq!(refusal(desks.resume("a").await), ErrorKind::SetAside);
        desks.resume_skipping("a").await.unwrap();
        assert_eq!(desks.read("a").await.unwrap().log, ["next"]);
    });
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn workers_at_one_address_share_the_work_of_a_client() {
    run(async {
        let (site, clerks) = (Site::restate(), [Clerk::default(), Clerk::default()]);
        let first = site.host::<Desk>(clerks[0].clone()).await.0;
        let client = Host::builder().client::<Desk>().named::<Desk>(site.name::<Desk>());
        let desks = client.restate(shared_server()).await.unwrap().machines().unwrap();
        let mut ids = (0..).map(|n: u32| n.to_string());
        let mut order = async || {
            let id = ids.next().unwrap();
            start_with(&desks, &id, &[query("done")]).await;
            assert_eq!(log_of(&desks, &id, 1).await, ["done"]);
        };
        // By then the server has all the connections that it needs.
        for _ in 0..40 {
            order().await;
        }
        let _second = site.host::<Desk>(clerks[1].clone()).await;
        while clerks[1].keys().is_empty() {
            order().await;
        }
        first.shutdown().await;
        order().await;
    });
}

#[test]
#[ignore = "needs a server: run `.ci/restate`"]
fn a_server_that_is_not_there_is_an_error() {
    run(async {
        insist_on_loopback();
        let open = |server| Host::builder().serve::<Desk>(Clerk::default()).restate(server);
        assert_eq!(refusal(open(Restate::new("localhost:8080", ADMIN)).await), ErrorKind::Invalid);
        let nowhere = format!("http://{}", free_address());
        let absent = Restate::new(&nowhere, &nowhere);
        assert_eq!(
            refusal(open(absent.clone().listen(free_address())).await),
            ErrorKind::Unavailable
        );
        let desks = open(absent).await.unwrap().machines::<Desk>().unwrap();
        assert_eq!(refusal(desks.start("a", Desk::new()).await), ErrorKind::Unavailable);
    });
}
