# Prometheus rules for the webhook server's metrics. docs/deploying.md says how to load them.
#
# A timestamp of 0 means "never", as on a server that does not do that work, so it counts as no
# fault. A server that cannot read the store keeps its last timestamps, so the rules on those ask
# for inbox_up.
groups:
  - name: messaging-receiving
    rules:
      - alert: ServerIsDown
        expr: absent(inbox_up)
        for: 2m
        annotations:
          summary: No server is being scraped, so no other rule can fire.

      - alert: InboxDown
        expr: inbox_up == 0
        for: 2m
        annotations:
          summary: The server cannot read its database.

      - alert: NoServerIsReceiving
        expr: time() - (webhook_server_seen_timestamp_seconds > 0) > 60 and inbox_up == 1
        for: 2m
        annotations:
          summary: No server takes webhooks, so STOPs are being missed.

      # A share, and not a rate, finds a wrong secret on a quiet route and ignores junk on a busy one.
      - alert: WebhooksAreRefused
        expr: |
          sum without (status) (
            increase(webhook_request_duration_seconds_count{status=~"400|401|408|413|422"}[30m])
          ) >= 3
            > 0.1 * sum without (status) (increase(webhook_request_duration_seconds_count[30m]))
        annotations:
          summary: Webhooks are being refused. Check the secret and PUBLIC_URL with messaging doctor.

      - alert: WebhooksAreNotStored
        expr: |
          sum without (status) (
            increase(webhook_request_duration_seconds_count{status=~"500|503"}[15m])
          ) > 0
        annotations:
          summary: Webhooks could not be stored, and not every provider sends them again.

      - alert: EventsAreWaiting
        expr: inbox_lag_seconds > 300
        annotations:
          summary: Events are stored, but are not being handled.

      - alert: EventsAreDead
        expr: inbox_events{state="dead"} > 0
        annotations:
          summary: The handler has failed on events for good. See messaging inbox list --state dead.

  - name: messaging-sending
    rules:
      # A drain by hand counts as a worker, so after a day only a pending message keeps this firing.
      - alert: NoWorkerIsSending
        expr: |
          time() - outbox_worker_seen_timestamp_seconds > 300 and inbox_up == 1
            and ignoring (state) (
              time() - (outbox_worker_seen_timestamp_seconds > 0) < 86400
                or outbox_messages{state="pending"} > 0
            )
        for: 2m
        annotations:
          summary: No worker sends the messages that are scheduled or need another try.

      - alert: SendsAreOverdue
        expr: outbox_waiting_messages{why="overdue"} > 0
        for: 5m
        annotations:
          summary: Messages are due, and are not going out.

      - alert: SendsAreHeldBack
        expr: outbox_holds > 0 or ignoring (why) outbox_waiting_messages{why="retrying"} > 0
        for: 10m
        annotations:
          summary: A sender or a provider keeps failing.

      - alert: SendsAreUnknown
        expr: outbox_messages{state="unknown"} > 0
        annotations:
          summary: Nobody knows whether some messages went out.

      - alert: SendsAreFailing
        expr: |
          sum without (state) (outbox_messages{state="failed"}) >= 3
            > 0.1 * sum without (state) (outbox_messages{state=~"sent|failed"})
        annotations:
          summary: The provider refused over 10% of the last day's messages.

      # A message has several reports on its way, so only the final ones are counted.
      - alert: DeliveriesAreFailing
        expr: |
          sum by (job) (increase(inbox_deliveries_total{status="failed"}[1h])) >= 3
            > 0.1 * sum by (job) (increase(inbox_deliveries_total{status=~"delivered|failed"}[1h]))
        annotations:
          summary: Over 10% of the last hour's messages were not delivered.

  - name: messaging-reconciling
    rules:
      - alert: ReconcilingIsFailing
        expr: outbox_reconcile_failing == 1
        for: 15m
        annotations:
          summary: Reconciling fails, so missed STOPs are not being found. The log has the reason.

      - alert: ReconcilingHasStopped
        expr: time() - (outbox_reconciled_timestamp_seconds > 0) > 3600 and inbox_up == 1
        for: 15m
        annotations:
          summary: Reconciling has not succeeded for over an hour.

      - alert: SendersAreNotAsked
        expr: outbox_unasked_senders > 0
        for: 30m
        annotations:
          summary: Missed STOPs to some senders cannot be found. messaging outbox reconcile names them.
