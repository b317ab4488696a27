//! The row with what is known of each cell. It is large, so it is written only when it has changed.

use std::sync::Arc;

use sqlx::{SqliteConnection, query, query_scalar};

use super::{Store, StoreError};
use crate::management::Health;

impl Store {
    /// Call after a write, which connects. Health that cannot be read is simply learned again.
    pub async fn read_health(&mut self) -> Option<Arc<Health>> {
        let row =
            query_scalar("SELECT cells FROM health").fetch_optional(self.connection.as_mut()?);
        let text: String = row.await.ok()??;
        self.health = serde_json::from_str(&text).ok();
        self.health.clone()
    }
}

pub(super) async fn write(
    database: &mut SqliteConnection,
    health: &Health,
) -> Result<(), StoreError> {
    query("INSERT OR REPLACE INTO health (id, cells) VALUES (1, ?)")
        .bind(serde_json::to_string(health)?)
        .execute(database)
        .await?;
    Ok(())
}
