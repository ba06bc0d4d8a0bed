#pragma once

#include <napi.h>

#include <memory>
#include <mutex>

#include "binding/task.h"

// Carries replies to the event loop. Tasks share ownership, because they can outlive it.
class Mailbox {
 public:
  static std::shared_ptr<Mailbox> open(Napi::Env env, Napi::Function listener) {
    auto mailbox = std::make_shared<Mailbox>();
    mailbox->bell_ = Napi::ThreadSafeFunction::New(env, listener, "prefetchd", 0, 1, [mailbox](Napi::Env) {
      const std::lock_guard lock(mailbox->mutex_);
      mailbox->closed_ = true;
    });
    mailbox->keepAlive(env, false);
    return mailbox;
  }

  void keepAlive(Napi::Env env, bool alive) const { alive ? bell_.Ref(env) : bell_.Unref(env); }

  // Replies that arrive while the event loop is busy share one wake-up.
  void post(double job, Reply reply) {
    const std::lock_guard lock(mutex_);
    if (closed_) return;
    replies_.emplace_back(job, std::move(reply));
    if (replies_.size() == 1 && bell_.NonBlockingCall() == napi_closing) closed_ = true;
  }

  size_t unread() {
    const std::lock_guard lock(mutex_);
    return replies_.size();
  }

  std::vector<std::pair<double, Reply>> take() {
    const std::lock_guard lock(mutex_);
    return std::exchange(replies_, {});
  }

 private:
  std::mutex mutex_;
  Napi::ThreadSafeFunction bell_;
  std::vector<std::pair<double, Reply>> replies_;
  bool closed_ = false;
};
