//! The row with what is known of each cell. It is large, so it is written only when it has changed.

use std::sync::Arc;

use sqlx::{SqliteConnection, query, query_scalar};

use super::StoreError;
use crate::management::Health;

/// Health that is damaged is simply learned again.
pub(super) async fn read(
    database: &mut SqliteConnection,
) -> Result<Option<Arc<Health>>, StoreError> {
    let row = query_scalar("SELECT cells FROM health").fetch_optional(database).await;
    match row.map_err(StoreError::from) {
        Ok(text) => Ok(text.and_then(|text: String| serde_json::from_str(&text).ok())),
        Err(StoreError::Damaged(_)) => Ok(None),
        Err(error) => Err(error),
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
