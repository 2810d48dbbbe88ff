// Keeps one book from book-diffs, and prints it as a line of JSON after each message.
// "book" is null while it cannot be trusted.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"log"
	"os"
	"strings"
	"time"

	"github.com/hamba/avro/v2"
	"github.com/twmb/franz-go/pkg/kgo"
)

const (
	maxSnapshotAge = 61 * time.Minute
	presumedDown   = 15 * time.Second
)

var (
	brokers    = flag.String("brokers", os.Getenv("KAFKA_BOOTSTRAP_SERVERS"), "HOST:PORT, or several with commas")
	topic      = flag.String("topic", "depthline.book-diffs", "with its prefix")
	key        = flag.String("book", "hl:BTC", "FEED:SYMBOL")
	schemaFile = flag.String("schema", "../../schemas/book-diffs.avsc", "the topic's schema")
)

func main() {
	flag.Parse()
	log.Fatal(follow())
}

func follow() error {
	schema, err := avro.ParseFiles(*schemaFile)
	if err != nil {
		return err
	}
	client, err := kgo.NewClient(
		kgo.SeedBrokers(strings.Split(*brokers, ",")...),
		kgo.ConsumeTopics(*topic),
		kgo.ConsumeResetOffset(kgo.NewOffset().AfterMilli(time.Now().Add(-maxSnapshotAge).UnixMilli())),
		kgo.FetchIsolationLevel(kgo.ReadCommitted()),
		kgo.FetchMaxWait(100*time.Millisecond),
		kgo.WithLogger(kgo.BasicLogger(os.Stderr, kgo.LogLevelWarn, nil)),
	)
	if err != nil {
		return err
	}
	defer client.Close()
	log.Printf("waiting for a snapshot of %s on %s", *key, *topic)

	var book Book
	var tsRecv int64
	isFresh := func() bool { return time.Since(time.Unix(0, tsRecv)) < presumedDown } // rule 6
	for wasShown := false; ; {
		ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
		fetches := client.PollFetches(ctx)
		cancel()
		for _, failure := range fetches.Errors() {
			if !errors.Is(failure.Err, context.DeadlineExceeded) {
				return failure.Err
			}
		}
		for record := range fetches.RecordsAll() {
			if string(record.Key) != *key {
				continue
			}
			diff, err := Decode(schema, record.Value)
			if err != nil {
				return err
			}
			if book.Apply(diff) {
				if tsRecv = diff.TsRecv; isFresh() {
					show(tsRecv, book.Levels())
					wasShown = true
				}
			}
		}
		if wasShown && !isFresh() {
			show(tsRecv, nil)
			wasShown = false
		}
	}
}

func show(tsRecv int64, levels *Levels) {
	if err := json.NewEncoder(os.Stdout).Encode(map[string]any{"ts_recv": tsRecv, "book": levels}); err != nil {
		log.Fatal(err)
	}
}
