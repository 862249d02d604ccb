#![deny(deprecated, unused_must_use)]

struct Lease;

impl Drop for Lease {
    fn drop(&mut self) {}
}

fn check() -> Result<(), String> {
    Ok(())
}

asm_runtime::asm! {
    pub machine M {
        external charge: Result<(), String>;
        process pay(): Result<(), String> { charge.await }
        process main {
            let _lease = Lease;
            let given_back = Lease;
            drop(given_back);
            check();
            charge.await;
            pay().await;
            let _ = charge.await;
            _ = check();
        }
    }
}

fn main() {}
