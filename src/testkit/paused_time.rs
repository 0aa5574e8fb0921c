//! Paused time, for the tests and the fuzz targets.

use std::time::Duration;

/// Runs actors while time passes only when all of them wait.
pub fn simulate<T>(test: impl Future<Output = T>) -> T {
    let runtime = || {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        builder.enable_time().start_paused(true).build().unwrap()
    };
    actix_rt::System::with_tokio_rt(runtime).block_on(test)
}

/// Runs actors as [`simulate`] does, and fails the test if `limit` passes first.
pub fn simulate_within<T>(limit: Duration, test: impl Future<Output = T>) -> T {
    let outcome = simulate(async { tokio::time::timeout(limit, test).await });
    outcome.unwrap_or_else(|_| panic!("what the test waits for has not come in {limit:?}"))
}
