// A sequence that concatenates in O(log n) without copying: the Conc-tree rope of Prokopec's thesis
// (EPFL 2014, section 3.2), whose leaves are chunks.
//
// A rope has one owner and is consumed by Concatenate, so its nodes are relinked in place and need
// no counts. Append fills an open chunk, as the thesis's ConcBuffer does, and links a full one in
// by concatenation: once in a chunk, that is cheap enough to do without the thesis's Append nodes.
//
// Invariant: the heights of a node's two children differ by at most one.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <span>
#include <utility>
#include <vector>

namespace coppice {

template <class T>
class ConcRope {
 public:
  size_t size() const { return (root_ ? root_->size : 0) + open_.size(); }
  int height() const { return root_ ? root_->height : 0; }

  void Append(T item) {
    open_.push_back(std::move(item));
    if (open_.size() == kChunkItems) Pack();
  }

  static ConcRope Concatenate(ConcRope left, ConcRope right) {
    left.Pack();
    right.root_ = Concat(std::move(left.root_), std::move(right.root_));
    return right;
  }

  // In order, and none empty. They last until the rope changes.
  std::vector<std::span<T>> Chunks() {
    Pack();
    std::vector<std::span<T>> chunks;
    if (root_) Collect(*root_, chunks);
    return chunks;
  }

 private:
  static constexpr size_t kChunkItems = 4096;

  struct Node;
  using Tree = std::unique_ptr<Node>;
  struct Node {
    int height = 0;  // 0: a chunk.
    size_t size = 0;
    Tree left;
    Tree right;
    std::vector<T> items;
  };

  void Pack() {
    if (open_.empty()) return;
    auto chunk =
        std::make_unique<Node>(Node{.size = open_.size(), .items = std::exchange(open_, {})});
    root_ = Concat(std::move(root_), std::move(chunk));
  }

  static Tree Link(Tree left, Tree right) {
    return std::make_unique<Node>(Node{1 + std::max(left->height, right->height),
                                       left->size + right->size, std::move(left),
                                       std::move(right)});
  }

  static Tree Concat(Tree left, Tree right) {
    if (!left || !right) return left ? std::move(left) : std::move(right);
    if (left->height > right->height + 1)
      return Descend<&Node::left, &Node::right>(std::move(left), std::move(right));
    if (right->height > left->height + 1)
      return Descend<&Node::right, &Node::left>(std::move(right), std::move(left));
    return Link(std::move(left), std::move(right));
  }

  // The thesis's Figure 3.2, for either side. `low` goes to the inner side of `tall`.
  template <Tree Node::* kOuter, Tree Node::* kInner>
  static Tree Descend(Tree tall, Tree low) {
    const auto ordered = [](auto join, Tree outer, Tree inner) {
      return kOuter == &Node::left ? join(std::move(outer), std::move(inner))
                                   : join(std::move(inner), std::move(outer));
    };
    Tree outer = std::move((*tall).*kOuter);
    Tree inner = std::move((*tall).*kInner);
    if (outer->height >= inner->height) {
      return ordered(Link, std::move(outer), ordered(Concat, std::move(inner), std::move(low)));
    }
    Tree middle = std::move((*inner).*kOuter);
    Tree joined = ordered(Concat, std::move((*inner).*kInner), std::move(low));
    if (joined->height == tall->height - 3) {
      return ordered(Link, std::move(outer), ordered(Link, std::move(middle), std::move(joined)));
    }
    return ordered(Link, ordered(Link, std::move(outer), std::move(middle)), std::move(joined));
  }

  static void Collect(Node& node, std::vector<std::span<T>>& chunks) {
    if (node.height == 0) return chunks.push_back(node.items);
    Collect(*node.left, chunks);
    Collect(*node.right, chunks);
  }

  Tree root_;
  std::vector<T> open_;
};

}  // namespace coppice
